//! What the dialects of PDBI have in common: how requests are cut from a stream, how they are spelt, how lists of
//! labelled values are written, and their timeouts.

mod cursor;
mod framing;
mod grammar;
mod items;
mod quoting;
mod reply;
mod settings;

pub use cursor::Cursor;
pub use framing::{Framer, MAX_REQUEST_BYTES};
pub use grammar::{Call, SyntaxError, decimal};
pub use items::{Items, Quoted, Text, Value};
pub use quoting::{Escaped, unquote};
pub use reply::{Iid, ReplyHead, write_reply};
pub(crate) use settings::dialect_settings;

/// The longest that a request may ask to wait for the write lock.
pub const MAX_TIMEOUT_S: u32 = 3600;
