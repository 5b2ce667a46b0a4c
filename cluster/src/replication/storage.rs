//! openraft's storage traits, implemented over the log store and the state machine.
//!
//! Writes block the thread, on purpose. A hop to another thread would cost as much as the sync. Also, a node whose disk
//! hangs then stops responding, which lets the others replace it.
//!
//! openraft sends an entry only once the leader's log has reported it written. So a leader reports its entry early, and
//! writes it while the followers write theirs. No entry is committed without a follower's response, and the leader
//! finishes its write before Raft sees one.

use std::fmt::{Debug, Display};
use std::ops::{Bound, RangeBounds};
use std::sync::Arc;
use std::time::Duration;

use openraft::storage::{LogFlushed, RaftLogStorage, RaftStateMachine};
use openraft::{AnyError, LogState, RaftLogReader, RaftSnapshotBuilder, Snapshot, StorageIOError};

use super::disk_space::is_out_of_space;
use super::node::Node;
use super::options::Durability;
use super::raft_types::{Entry, SnapshotPayload, TypeConfig};
use super::runtime::{Instant, spawn, yield_until_idle};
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

impl Node {
    /// Writes the leader's deferred entry, if there is one. An error has marked the node as failed.
    pub fn write_deferred(&self) -> Result<(), dialbook_wal::Error> {
        if self.log.lock().has_deferred() {
            let start = Instant::now();
            let written = self.log.lock().write_deferred();
            written.inspect_err(|error| self.fail(error))?;
            self.record_sync_time(start.elapsed());
        }
        Ok(())
    }

    fn record_sync_time(&self, sync_time: Duration) {
        // A vote takes two syncs.
        self.state.lock().vote_write_time = 2 * sync_time;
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
        self.node.write_deferred().map_err(|error| self.failed(error))?;
        let log = self.node.log.lock();
        Ok(LogState { last_purged_log_id: log.first().map(|it| it.id), last_log_id: log.last().map(|it| it.id) })
    }

    async fn get_log_reader(&mut self) -> Self {
        self.clone()
    }

    async fn save_vote(&mut self, vote: &Vote) -> Result<(), StorageError> {
        self.node.write_deferred().map_err(|error| self.failed(error))?;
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
        let entries = Vec::from_iter(entries);
        // With `Disk`, the reply waits for this node's write alone.
        let may_defer = self.node.options.durability != Durability::Disk;
        if matches!(&entries[..], [entry] if may_defer && self.node.log.lock().defer(entry)) {
            let node = self.node.clone();
            spawn(async move {
                // The entry is sent meanwhile.
                yield_until_idle().await;
                _ = node.write_deferred();
            });
        } else {
            let (start, syncs) = (Instant::now(), entries.len().clamp(1, 2) as u32);
            let appended = self.node.log.lock().append(entries);
            appended.map_err(|error| self.failed(error))?;
            self.node.record_sync_time(start.elapsed() / syncs);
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
