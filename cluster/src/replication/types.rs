//! Our types, as openraft knows them.

use std::time::Duration;

use bytes::Bytes;
use dialbook_engine::Level;
use openraft::{CommittedLeaderId, SnapshotPolicy};
use serde::{Deserialize, Serialize};

use super::log::Parcel;
use super::raft_runtime::RaftRuntime;
use super::runtime::random_u64;
use super::{Member, NodeId, Timing};

/// For the answer to a request for a vote, with the dialling.
const VOTE_PATIENCE: Duration = Duration::from_secs(10);
/// The most that a frame takes besides its records.
pub const FRAME_BYTES: usize = 8 << 10;
/// A follower syncs each entry of a call.
pub const MAX_ENTRIES_A_CALL: u64 = 64;

openraft::declare_raft_types!(
    pub Types:
        D = Batch,
        R = (),
        NodeId = NodeId,
        Node = Seat,
        Entry = openraft::Entry<Types>,
        SnapshotData = Parcel,
        AsyncRuntime = RaftRuntime,
);

pub type Raft = openraft::Raft<Types>;
pub type Entry = openraft::Entry<Types>;
pub type LogId = openraft::LogId<NodeId>;
pub type Vote = openraft::Vote<NodeId>;
pub type Seating = openraft::StoredMembership<NodeId, Seat>;
pub type SnapshotMeta = openraft::SnapshotMeta<NodeId, Seat>;
pub type StorageError = openraft::StorageError<NodeId>;

/// Names one life of a data folder. A folder that is wiped has forgotten its vote and its entries, and gets another.
pub type Incarnation = u64;
/// That of a member which has not been met yet.
pub const UNMET: Incarnation = 0;

/// A member, and the one folder whose word counts for it. Stored in the log, so its fields and their order are kept.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Seat {
    pub member: Member,
    pub incarnation: Incarnation,
}

/// The records of whole transactions. One without any only shows that its leader can commit.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Batch {
    /// The level before the first record.
    pub level: Level,
    pub records: u32,
    pub bytes: Bytes,
}

pub fn batch_of(entry: &Entry) -> Option<&Batch> {
    match &entry.payload {
        openraft::EntryPayload::Normal(batch) if batch.records > 0 => Some(batch),
        _ => None,
    }
}

pub fn log_id(term: u64, index: u64) -> LogId {
    LogId::new(CommittedLeaderId::new(term, 0), index)
}

/// Never zero.
pub fn random_id() -> u64 {
    random_u64().max(1)
}

/// Elections, snapshots and purges start only when we ask for them.
pub fn raft_config(timing: Timing) -> openraft::Config {
    openraft::Config {
        heartbeat_interval: timing.heartbeat().as_millis() as u64,
        // With its elections off, openraft uses the first for calls. The second is its own promise, which
        // `Node::vote` ends as soon as ours is over.
        election_timeout_min: VOTE_PATIENCE.as_millis() as u64,
        election_timeout_max: VOTE_PATIENCE.as_millis() as u64 + 1,
        enable_elect: false,
        max_payload_entries: MAX_ENTRIES_A_CALL,
        snapshot_policy: SnapshotPolicy::Never,
        max_in_snapshot_log_to_keep: u64::MAX,
        ..openraft::Config::default()
    }
}
