//! The implementation of each command.

mod creation;
mod dispatch;
mod entities;
pub(super) mod pools;
pub(super) mod profiles;
mod ranges;
mod rows;
pub(super) mod stored_profile;
