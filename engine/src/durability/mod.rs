//! From memory to the disk and back.

mod checkpointer;
mod commit;
mod flusher;
mod heap;
mod image;
mod restore;
mod usher;

pub(crate) use checkpointer::{CheckpointRequest, Checkpointer};
pub(crate) use commit::GroupCommit;
pub(crate) use flusher::{Flusher, make_spares};
pub(crate) use usher::{Cue, Usher};
