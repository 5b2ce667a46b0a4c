//! The shape of a reply: `rsp ([iid N,] rc N [, data (…)])`.

use std::fmt::Display;
use std::num::NonZeroU32;

use super::{Items, Quoted, Value};

/// The client's name for a request.
pub type Iid = Option<NonZeroU32>;

/// `opening` ends with the parenthesis. `data (…)` is left out if nothing is put in it.
#[inline(always)]
pub fn write_reply(out: &mut Vec<u8>, opening: &str, iid: Iid, code: u16, end: u8, data: impl FnOnce(&mut Items<'_>)) {
    const DATA: &str = ", data (";
    opening.write_to(out);
    if let Some(iid) = iid {
        Items::new(out).value("iid ").append(iid.get()).append(", ");
    }
    Items::new(out).value("rc ").append(code);
    let bare = out.len();
    Items::enclose(out, DATA, data);
    if out.len() == bare + DATA.len() + ")".len() {
        out.truncate(bare);
    }
    out.extend_from_slice(&[b')', end]);
}

/// The parts of a reply that do not depend on its outcome.
#[derive(Clone, Copy)]
pub struct ReplyHead {
    pub opening: &'static str,
    pub iid: Iid,
    pub end: u8,
    /// What the dialect puts before the reason for a withdrawn reply.
    pub reason_prefix: &'static str,
}

impl ReplyHead {
    #[inline(always)]
    pub fn write(self, code: u16, out: &mut Vec<u8>, data: impl FnOnce(&mut Items<'_>)) {
        write_reply(out, self.opening, self.iid, code, self.end, data);
    }

    /// Both dialects report a withdrawn reply as a database exception.
    pub fn write_withdrawn(self, reason: impl Display, out: &mut Vec<u8>) {
        const DB_EXCEPTION: u16 = 1031;
        let reason = format_args!("{}{reason}", self.reason_prefix);
        self.write(DB_EXCEPTION, out, |data| _ = data.item("reason", Quoted(reason)));
    }
}
