//! From memory to the disk and back.

mod backlog;
mod checkpoint_schedule;
mod checkpointer;
mod commit;
mod commit_policy;
mod flusher;
pub mod heap;
pub(crate) mod image;
mod log_space;
mod preallocator;
mod replica;
pub(crate) mod restore;
mod writer;

pub(crate) use checkpointer::{CheckpointRequest, Checkpointer};
pub(crate) use commit::GroupCommit;
pub(crate) use commit_policy::{FlushDecision, GroupCommitPolicy};
pub(crate) use flusher::Flusher;
pub(crate) use log_space::LogSpace;
pub(crate) use preallocator::SegmentPreallocator;
pub use replica::{AckToken, IncomingCheckpoint, Proposal, Replacement, Replica};
pub use writer::LogWriter;
