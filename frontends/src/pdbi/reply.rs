//! The shape of a reply: `rsp ([iid N,] rc N [, data (…)])`.

use std::num::NonZeroU32;

use super::{Items, Text, Value};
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

impl Items<'_> {
    /// Who has the write lock.
    pub fn holder(&mut self, Holder { connection, address }: Holder) -> &mut Self {
        self.item("id", connection).item("ip", Text(address.ip())).item("port", address.port())
    }
}
