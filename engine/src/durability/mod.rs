//! From memory to the disk and back.

mod checkpointer;
mod commit;
mod flusher;
pub mod heap;
pub(crate) mod image;
mod keeper;
mod restore;
mod room;
mod usher;

pub(crate) use checkpointer::{CheckpointRequest, Checkpointer};
pub(crate) use commit::GroupCommit;
pub(crate) use flusher::Flusher;
pub(crate) use keeper::Keeper;
pub(crate) use room::Room;
pub use room::Unwritable;
pub(crate) use usher::{Cue, Usher};
