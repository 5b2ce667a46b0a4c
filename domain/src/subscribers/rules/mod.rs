//! What each command does.

pub(super) mod creation;
pub(super) mod entities;
mod found;
pub(super) mod pools;
pub(super) mod profiles;
mod ranges;
pub(super) mod rows;
mod subscribers;
