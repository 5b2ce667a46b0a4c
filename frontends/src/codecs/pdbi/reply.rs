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
    Items::new(out).optional("iid", iid.map(NonZeroU32::get)).item("rc", code);
    let bare = out.len();
    Items::enclose(out, DATA, data);
    if out.len() == bare + DATA.len() + ")".len() {
        out.truncate(bare);
    }
    out.extend_from_slice(&[b')', end]);
}

/// What is kept of a request whose reply may be withdrawn, which both dialects report as a database exception.
pub struct Withdrawal {
    pub opening: &'static str,
    pub iid: Iid,
    pub end: u8,
    /// What the dialect puts before the reason.
    pub reason_prefix: &'static str,
}

impl Withdrawal {
    pub fn write(&self, reason: impl Display, out: &mut Vec<u8>) {
        const DB_EXCEPTION: u16 = 1031;
        let reason = format_args!("{}{reason}", self.reason_prefix);
        write_reply(out, self.opening, self.iid, DB_EXCEPTION, self.end, |data| {
            _ = data.item("reason", Quoted(reason))
        });
    }
}
