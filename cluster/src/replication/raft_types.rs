//! openraft's configuration, and the types that depend on it.

use std::time::Duration;

use dialbook_engine::{Level, Store};
use dialbook_wal::Identity;
use openraft::SnapshotPolicy;

use super::metadata::EntryMetadata;
use super::options::NodeId;
use super::raft_runtime::RaftRuntime;
use super::timing::Timing;
use super::types::{Batch, Member};

/// The timeout of a vote request, including dialling.
const VOTE_TIMEOUT: Duration = Duration::from_secs(10);

/// Each entry takes at least a block of the follower's log, so this many small ones make a write of 1 MiB.
pub const MAX_ENTRIES_PER_CALL: u64 = 256;

openraft::declare_raft_types!(
    pub TypeConfig:
        D = Batch,
        R = (),
        NodeId = NodeId,
        Node = Member,
        Entry = openraft::Entry<TypeConfig>,
        SnapshotData = SnapshotPayload,
        AsyncRuntime = RaftRuntime,
);

pub type Raft = openraft::Raft<TypeConfig>;

pub type Entry = openraft::Entry<TypeConfig>;

/// A Raft snapshot is the newest checkpoint, plus the entry that contains the checkpoint's level.
pub enum SnapshotPayload {
    Checkpoint(Level),
    /// A snapshot that has been received and loaded into memory.
    Received(Store, Identity, EntryMetadata),
}

pub fn batch_of(entry: &Entry) -> Option<&Batch> {
    match &entry.payload {
        openraft::EntryPayload::Normal(batch) if batch.records > 0 => Some(batch),
        _ => None,
    }
}

/// The size of the entries' records.
pub fn record_bytes(entries: &[Entry]) -> usize {
    entries.iter().filter_map(batch_of).map(|batch| batch.bytes.len()).sum()
}

/// Elections, snapshots and purges start only when we ask for them.
pub fn raft_config(timing: Timing) -> openraft::Config {
    openraft::Config {
        heartbeat_interval: timing.heartbeat().as_millis() as u64,
        // With its elections off, openraft uses the minimum as the timeout of vote requests. The maximum is the length
        // of its own leader lease, which `Node::vote` ends as soon as our promise has expired.
        election_timeout_min: VOTE_TIMEOUT.as_millis() as u64,
        election_timeout_max: VOTE_TIMEOUT.as_millis() as u64 + 1,
        enable_elect: false,
        max_payload_entries: MAX_ENTRIES_PER_CALL,
        snapshot_policy: SnapshotPolicy::Never,
        max_in_snapshot_log_to_keep: u64::MAX,
        ..openraft::Config::default()
    }
}
