//! What is stored, and its bytes. A record describes itself, so it can be decoded under any schema.

mod content;
mod document;
mod entity;
mod fields;
mod sequences;
pub(super) mod spanning;
mod subscriber;
pub(super) mod view;

pub use content::Content;
pub use document::{Name, Row};
pub use entity::{Entity, EntityName};
pub(super) use fields::{Fields, SPLIT, Value};
pub(super) use sequences::{Sequences, next_sequence};
pub(super) use subscriber::{Entry, Membership, Pool, Subscriber};
