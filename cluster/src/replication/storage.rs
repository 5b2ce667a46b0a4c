//! openraft's storage traits, implemented over the log store and the state machine.
//!
//! Writes block the thread, on purpose. Raft's core waits for each write anyway, and a hop to another thread would cost
//! as much as the sync. Also, a node whose disk hangs then stops responding, which lets the others replace it.

use std::fmt::{Debug, Display};
use std::ops::{Bound, RangeBounds};
use std::sync::Arc;

use openraft::storage::{LogFlushed, RaftLogStorage, RaftStateMachine};
use openraft::{AnyError, LogState, RaftLogReader, RaftSnapshotBuilder, Snapshot, StorageIOError};

use super::disk_space::is_out_of_space;
use super::node::Node;
use super::raft_types::{Entry, SnapshotPayload, TypeConfig};
use super::runtime::Instant;
use super::types::{LogId, LogIdExt, LogIndex, Membership, SnapshotMeta, StorageError, Vote};

/// The most bytes of entries in one AppendEntries call, unless a single entry is larger.
const MAX_CALL_BYTES: usize = 1 << 20;

#[derive(Clone)]
pub struct Storage {
    node: Arc<Node>,
    /// The Raft instance that this serves. Tasks of an earlier instance may linger, and must change nothing.
    raft_instance: u64,
}

impl Storage {
    pub fn new(node: Arc<Node>) -> Self {
        let raft_instance = node.state.lock().raft_instance;
        Self { node, raft_instance }
    }

    /// Marks the node as failed, and returns an error that stops Raft.
    fn failed(&self, error: impl Display) -> StorageError {
        let stop = StorageIOError::write(AnyError::error(&error)).into();
        if self.is_current() {
            self.node.fail(error);
        }
        stop
    }

    fn is_current(&self) -> bool {
        self.node.state.lock().raft_instance == self.raft_instance
    }

    fn snapshot(&self) -> Option<Snapshot<TypeConfig>> {
        let level = self.node.replica.checkpoint_level();
        let info = self.node.log.lock().info_at_level(level)?.clone();
        let (last_log_id, last_membership) = (Some(info.id), Membership::clone(&info.membership));
        let meta = SnapshotMeta { last_log_id, last_membership, snapshot_id: level.to_string() };
        Some(Snapshot { meta, snapshot: Box::new(SnapshotPayload::Checkpoint(level)) })
    }

    fn read(&self, indexes: std::ops::Range<u64>, max_bytes: usize) -> Result<Vec<Entry>, Box<StorageError>> {
        let entries = self.node.log.lock().entries(LogIndex(indexes.start)..LogIndex(indexes.end), max_bytes);
        entries.map_err(|error| self.failed(error).into())
    }
}

impl RaftLogReader<TypeConfig> for Storage {
    async fn try_get_log_entries<R: RangeBounds<u64> + Clone + Debug + Send>(
        &mut self,
        range: R,
    ) -> Result<Vec<Entry>, StorageError> {
        let start = match range.start_bound() {
            Bound::Included(&start) => start,
            Bound::Excluded(&before) => before + 1,
            Bound::Unbounded => 0,
        };
        let end = match range.end_bound() {
            Bound::Included(&last) => last + 1,
            Bound::Excluded(&end) => end,
            Bound::Unbounded => u64::MAX,
        };
        self.read(start..end, usize::MAX).map_err(|error| *error)
    }

    async fn limited_get_log_entries(&mut self, start: u64, end: u64) -> Result<Vec<Entry>, StorageError> {
        self.read(start..end, MAX_CALL_BYTES).map_err(|error| *error)
    }
}

impl RaftLogStorage<TypeConfig> for Storage {
    type LogReader = Self;

    async fn get_log_state(&mut self) -> Result<LogState<TypeConfig>, StorageError> {
        let log = self.node.log.lock();
        Ok(LogState { last_purged_log_id: log.first().map(|it| it.id), last_log_id: log.last().map(|it| it.id) })
    }

    async fn get_log_reader(&mut self) -> Self {
        self.clone()
    }

    async fn save_vote(&mut self, vote: &Vote) -> Result<(), StorageError> {
        let start = Instant::now();
        let saved = self.node.log.lock().save_vote(*vote);
        if vote.leader_id.voted_for.is_some() {
            self.node.state.lock().vote_write_time = start.elapsed();
        }
        // This must happen before any peer learns of the vote.
        self.node.on_vote_changed();
        saved.map_err(|error| {
            if !is_out_of_space(&error) {
                return self.failed(error);
            }
            tracing::error!("{error}; this node takes no part in the cluster until there is room");
            self.node.state.lock().is_vote_unwritten = true;
            StorageIOError::write_vote(AnyError::error(&error)).into()
        })
    }

    async fn read_vote(&mut self) -> Result<Option<Vote>, StorageError> {
        Ok(Some(self.node.log.lock().vote()))
    }

    async fn append<I>(&mut self, entries: I, callback: LogFlushed<TypeConfig>) -> Result<(), StorageError>
    where
        I: IntoIterator<Item = Entry> + Send,
    {
        for entry in entries {
            let start = Instant::now();
            let appended = self.node.log.lock().append(entry);
            appended.map_err(|error| self.failed(error))?;
            // An entry takes one sync, and a vote two.
            self.node.state.lock().vote_write_time = 2 * start.elapsed();
        }
        callback.log_io_completed(Ok(()));
        self.node.changed.notify_waiters();
        Ok(())
    }

    async fn truncate(&mut self, from: LogId) -> Result<(), StorageError> {
        let truncated = self.node.log.lock().truncate(from.index());
        truncated.map_err(|error| self.failed(error))
    }

    async fn purge(&mut self, up_to: LogId) -> Result<(), StorageError> {
        self.node.log.lock().purge(up_to);
        Ok(())
    }
}

impl RaftStateMachine<TypeConfig> for Storage {
    type SnapshotBuilder = Self;

    async fn applied_state(&mut self) -> Result<(Option<LogId>, Membership), StorageError> {
        let applied = self.node.log.lock().committed().map(|info| (Some(info.id), Membership::clone(&info.membership)));
        Ok(applied.unwrap_or_default())
    }

    async fn apply<I>(&mut self, entries: I) -> Result<Vec<()>, StorageError>
    where
        I: IntoIterator<Item = Entry> + Send,
        I::IntoIter: Send,
    {
        let (entries, mut state_machine) = (Vec::from_iter(entries), self.node.state_machine().await);
        if self.is_current() {
            state_machine.apply(&entries).await.map_err(|error| self.failed(error))?;
            self.node.update_has_data();
        }
        Ok(vec![(); entries.len()])
    }

    async fn get_snapshot_builder(&mut self) -> Self {
        self.clone()
    }

    async fn begin_receiving_snapshot(&mut self) -> Result<Box<SnapshotPayload>, StorageError> {
        Err(self.failed("snapshots arrive whole"))
    }

    async fn install_snapshot(&mut self, _: &SnapshotMeta, payload: Box<SnapshotPayload>) -> Result<(), StorageError> {
        let mut state_machine = self.node.state_machine().await;
        match *payload {
            SnapshotPayload::Received(store, identity, metadata) if self.is_current() => {
                state_machine.replace(store, identity, metadata).await.map_err(|error| self.failed(error))?;
                self.node.update_has_data();
                Ok(())
            }
            _ => Err(self.failed("a snapshot came out of turn")),
        }
    }

    async fn get_current_snapshot(&mut self) -> Result<Option<Snapshot<TypeConfig>>, StorageError> {
        Ok(self.snapshot())
    }
}

impl RaftSnapshotBuilder<TypeConfig> for Storage {
    async fn build_snapshot(&mut self) -> Result<Snapshot<TypeConfig>, StorageError> {
        self.snapshot().ok_or_else(|| self.failed("the log does not reach the newest checkpoint"))
    }
}
