//! The in-memory structures: packed digit keys, the compact ordered map and the range map.
//!
//! Nothing here knows of I/O, threads or protocols. Every collection is copy-on-write: a clone costs a few
//! reference counts and never changes afterwards, which is all that a snapshot needs.

mod dictionary;
mod digits;
mod map;
mod merge;
pub mod pages;
pub mod ranges;
mod tally;
mod tree;

pub use dictionary::Code;
pub use digits::{Digits, Span};
pub use map::{Entry, Map, MapBuilder, Sharing};
pub use merge::Merge;
pub use tally::Tally;
pub use tree::Intent;
