//! The implementation of each update. An operation may write and then fail: the engine rolls the writes back.

pub(super) mod blocks;
pub(super) mod dns;
pub(super) mod entities;
pub(super) mod equipment;
pub(super) mod imsis;
mod substitution;
