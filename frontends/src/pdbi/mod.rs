//! What the dialects of PDBI have in common: how requests are cut from a stream, how they are spelt, and how lists of
//! labelled values are written.

mod framing;
mod grammar;
mod items;
mod quoting;
mod reply;

pub use framing::{Framer, MAX_REQUEST_BYTES};
pub use grammar::{Call, SyntaxError, decimal};
pub use items::{Items, Quoted, Text, Value};
pub use quoting::{Escaped, unquote};
pub use reply::{Iid, retract, write_reply};

/// The longest that a request may ask to wait for the write lock.
pub const MAX_TIMEOUT_S: u32 = 3600;
/// PDBI clients may idle for ever, but by default only this long in a place that another is asking for.
pub const CROWDED_IDLE_TIMEOUT_S: u32 = 1200;
/// A listener's room for sockets whose `connect` is yet to come, so that one too many can be told so.
pub const SPARE_SOCKETS: usize = 1024;
