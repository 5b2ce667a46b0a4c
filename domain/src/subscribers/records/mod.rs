//! What is stored, and its bytes. A record describes itself, so it can be decoded under any schema.

mod document;
mod entity;
mod fields;
mod holders;
mod sequences;
pub(super) mod view;

pub use document::{Content, Name, Row};
pub use entity::{Entity, EntityKind, EntityName};
pub(super) use fields::{Fields, SPLIT, Value};
pub(super) use holders::{Entry, Membership, Pool, Subscriber};
pub(super) use sequences::{Sequences, next_sequence};
