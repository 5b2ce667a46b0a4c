//! The write-ahead log and checkpoint files: framing, checksums and recovery.
//!
//! Nothing here knows what a record means, and nothing here starts a thread. `docs/internals/storage.md` gives the
//! format byte by byte, and what is assumed of the disk.

mod checkpoint;
mod disk;
mod error;
mod frame;
mod identity;
mod inventory;
mod log;
pub mod offline;
mod recovery;
mod replay;
mod storage;
mod tail;
mod walk;

pub use checkpoint::{CheckpointReader, CheckpointWriter};
pub use disk::Disk;
pub use error::{Error, Malformed};
pub use frame::MAX_PAYLOAD_BYTES;
pub use identity::Identity;
pub use inventory::{checkpoints, clear, prune, prune_below, prune_throttled};
pub use log::{Log, NewFrame, Position, Segment, SegmentOrder};
pub use recovery::{FrameRecords, Recovered, Restore, recover};
pub use replay::replay;
pub use storage::{Block, File, Folder, read_text, write_text};
pub use walk::{read_frame, visit_frames};

/// The number of transactions committed since the store was made. Record `n` of the log takes it to level `n`.
pub type Level = u64;

/// The version of the data folder's format that this build writes.
const FORMAT_VERSION: u32 = 1;
