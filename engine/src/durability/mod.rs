//! From memory to the disk and back.

mod backlog;
mod checkpointer;
mod commit;
mod flusher;
mod generations;
pub mod heap;
pub(crate) mod image;
mod keeper;
mod readiness;
mod replica;
pub(crate) mod restore;
mod room;
mod usher;
mod writer;

pub(crate) use checkpointer::{CheckpointRequest, Checkpointer};
pub(crate) use commit::GroupCommit;
pub(crate) use flusher::Flusher;
pub use generations::Generation;
pub(crate) use generations::Generations;
pub(crate) use keeper::Keeper;
pub use readiness::Unready;
pub use replica::{Arrival, Proposal, Receipt, Replacement, Replica};
pub(crate) use room::Room;
pub use room::Unwritable;
pub(crate) use usher::{Cue, Usher};
pub use writer::LogWriter;
