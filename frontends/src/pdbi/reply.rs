//! The shape of a reply: `rsp ([iid N,] rc N [, data (…)])`.

use std::fmt::Display;
use std::num::NonZeroU32;

use super::{Items, Quoted, Text, Value};
use crate::write_lock::Holder;

/// The client's name for a request.
pub type Iid = Option<NonZeroU32>;

/// `opening` ends with the parenthesis. `data (…)` is left out if nothing is put in it.
#[inline(always)]
pub fn write_reply(out: &mut Vec<u8>, opening: &str, iid: Iid, code: u16, end: u8, data: impl FnOnce(&mut Items<'_>)) {
    const DATA: &str = ", data (";
    opening.write_to(out);
    Items::new(out).optional("iid", iid.map(NonZeroU32::get)).item("rc", code);
    let bare = out.len();
    Items::enclose(out, DATA, data);
    if out.len() == bare + DATA.len() + ")".len() {
        out.truncate(bare);
    }
    out.extend_from_slice(&[b')', end]);
}

/// Turns replies into database exceptions, keeping each one's `iid` and end. Of a long answer, one is left.
pub fn retract(replies: &[u8], reason: impl Display, out: &mut Vec<u8>) {
    for reply in replies.split_inclusive(|byte| b"\0\n".contains(byte)).filter(|reply| reply.starts_with(b"rsp")) {
        if let Some(at) = memchr::memmem::find(reply, b"rc ").filter(|&at| !reply[at..].starts_with(b"rc 1016")) {
            out.extend_from_slice(&reply[..at]);
            Items::new(out).value("rc 1031").list("data", |data| _ = data.item("reason", Quoted(&reason)));
            out.extend_from_slice(&[b')', reply[reply.len() - 1]]);
        }
    }
}

impl Items<'_> {
    /// Who has the write lock.
    pub fn holder(&mut self, Holder { connection, address }: Holder) -> &mut Self {
        self.item("id", connection).item("ip", Text(address.ip())).item("port", address.port())
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn each_request_gets_one_exception_with_its_iid_and_end() {
        let replies =
            "rsp (iid 7, rc 0, data (dblevel 1))\0dsmrpt (rc 0)\0rsp (rc 1016, data ())\0rsp (rc 0)\0rsp(rc 1013)\n";
        let mut out = Vec::new();
        super::retract(replies.as_bytes(), "why", &mut out);
        let expected =
            "rsp (iid 7, ERROR)\0rsp (ERROR)\0rsp(ERROR)\n".replace("ERROR", r#"rc 1031, data (reason "why")"#);
        assert_eq!(String::from_utf8(out).unwrap(), expected);
    }
}
