//! From memory to the disk and back.

mod backlog;
mod checkpointer;
mod commit;
mod flusher;
pub mod heap;
pub(crate) mod image;
mod keeper;
mod readiness;
mod reigns;
mod replica;
pub(crate) mod restore;
mod room;
mod usher;
mod writer;

pub(crate) use checkpointer::{CheckpointRequest, Checkpointer};
pub(crate) use commit::GroupCommit;
pub(crate) use flusher::Flusher;
pub(crate) use keeper::Keeper;
pub use readiness::Unready;
pub use reigns::Reign;
pub(crate) use reigns::Reigns;
pub use replica::{Arrival, Proposal, Receipt, Replacement, Replica};
pub(crate) use room::Room;
pub use room::Unwritable;
pub(crate) use usher::{Cue, Usher};
pub use writer::LogWriter;
