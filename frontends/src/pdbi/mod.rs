//! What the dialects of PDBI have in common: how requests are cut from a stream, how they are spelt, and how lists of
//! labelled values are written.

mod framing;
mod grammar;
mod items;

pub use framing::{Framer, MAX_REQUEST_BYTES};
pub use grammar::{Call, SyntaxError, decimal};
pub use items::{Items, Quoted, Text, Value};
