//! The ledger and the machine, as openraft uses them.
//!
//! Writes block the thread. Raft's core waits for each anyway, a hop to another thread would cost as much as the sync,
//! and a node whose disk hangs falls silent, which is what lets the others replace it.

use std::fmt::{Debug, Display};
use std::ops::{Bound, RangeBounds};
use std::sync::Arc;

use dialbook_engine::{Level, Store};
use dialbook_wal::Identity;
use openraft::storage::{LogFlushed, RaftLogStorage, RaftStateMachine};
use openraft::{AnyError, LogState, RaftLogReader, RaftSnapshotBuilder, Snapshot, StorageIOError};

use super::EntryNote;
use crate::replication::node::Node;
use crate::replication::roles::full_disk::is_lack_of_room;
use crate::replication::runtime::Instant;
use crate::replication::types::{Entry, LogId, Seating, SnapshotMeta, StorageError, Types, Vote};

/// Of the entries in one call to a follower, unless a single one is larger.
const MAX_CALL_BYTES: usize = 1 << 20;

/// A snapshot is the newest checkpoint, and the entry that its level falls in.
pub enum Parcel {
    Checkpoint(Level),
    /// One that has been received and loaded.
    Arrived(Store, Identity, EntryNote),
}

#[derive(Clone)]
pub struct Storage {
    node: Arc<Node>,
    /// The run of Raft that it serves. The tasks of an earlier one may linger, and must change nothing.
    run: u64,
}

impl Storage {
    pub fn new(node: Arc<Node>) -> Self {
        let run = node.state.lock().run;
        Self { node, run }
    }

    /// Ends this node's part in the cluster, and Raft's run.
    fn failed(&self, error: impl Display) -> StorageError {
        let stop = StorageIOError::write(AnyError::error(&error)).into();
        if self.is_current() {
            self.node.fail(error);
        }
        stop
    }

    fn is_current(&self) -> bool {
        self.node.state.lock().run == self.run
    }

    fn snapshot(&self) -> Option<Snapshot<Types>> {
        let level = self.node.replica.checkpoint_level();
        let slot = self.node.ledger.lock().slot_at(level)?.clone();
        let (last_log_id, last_membership) = (Some(slot.id), Seating::clone(&slot.seating));
        let meta = SnapshotMeta { last_log_id, last_membership, snapshot_id: level.to_string() };
        Some(Snapshot { meta, snapshot: Box::new(Parcel::Checkpoint(level)) })
    }

    fn read(&self, indexes: std::ops::Range<u64>, max_bytes: usize) -> Result<Vec<Entry>, Box<StorageError>> {
        let entries = self.node.ledger.lock().entries(indexes, max_bytes);
        entries.map_err(|error| self.failed(error).into())
    }
}

impl RaftLogReader<Types> for Storage {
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

impl RaftLogStorage<Types> for Storage {
    type LogReader = Self;

    async fn get_log_state(&mut self) -> Result<LogState<Types>, StorageError> {
        let ledger = self.node.ledger.lock();
        Ok(LogState { last_purged_log_id: ledger.first().map(|it| it.id), last_log_id: ledger.last().map(|it| it.id) })
    }

    async fn get_log_reader(&mut self) -> Self {
        self.clone()
    }

    async fn save_vote(&mut self, vote: &Vote) -> Result<(), StorageError> {
        let start = Instant::now();
        let saved = self.node.ledger.lock().save_vote(*vote);
        if vote.leader_id.voted_for.is_some() {
            self.node.state.lock().vote_write_time = start.elapsed();
        }
        // Before anyone hears of the vote.
        self.node.note_new_vote();
        saved.map_err(|error| {
            if !is_lack_of_room(&error) {
                return self.failed(error);
            }
            tracing::error!("{error}; this node takes no part in the cluster until there is room");
            self.node.state.lock().is_vote_unwritten = true;
            StorageIOError::write_vote(AnyError::error(&error)).into()
        })
    }

    async fn read_vote(&mut self) -> Result<Option<Vote>, StorageError> {
        Ok(Some(self.node.ledger.lock().vote()))
    }

    async fn append<I>(&mut self, entries: I, callback: LogFlushed<Types>) -> Result<(), StorageError>
    where
        I: IntoIterator<Item = Entry> + Send,
    {
        for entry in entries {
            let start = Instant::now();
            let appended = self.node.ledger.lock().append(entry);
            appended.map_err(|error| self.failed(error))?;
            // An entry takes one sync, and a vote two.
            self.node.state.lock().vote_write_time = 2 * start.elapsed();
        }
        callback.log_io_completed(Ok(()));
        self.node.changed.notify_waiters();
        Ok(())
    }

    async fn truncate(&mut self, from: LogId) -> Result<(), StorageError> {
        let truncated = self.node.ledger.lock().truncate(from.index);
        truncated.map_err(|error| self.failed(error))
    }

    async fn purge(&mut self, up_to: LogId) -> Result<(), StorageError> {
        self.node.ledger.lock().purge(up_to);
        Ok(())
    }
}

impl RaftStateMachine<Types> for Storage {
    type SnapshotBuilder = Self;

    async fn applied_state(&mut self) -> Result<(Option<LogId>, Seating), StorageError> {
        let applied = self.node.ledger.lock().committed().map(|slot| (Some(slot.id), Seating::clone(&slot.seating)));
        Ok(applied.unwrap_or_default())
    }

    async fn apply<I>(&mut self, entries: I) -> Result<Vec<()>, StorageError>
    where
        I: IntoIterator<Item = Entry> + Send,
        I::IntoIter: Send,
    {
        let (entries, mut machine) = (Vec::from_iter(entries), self.node.machine().await);
        if self.is_current() {
            machine.apply(&entries).await.map_err(|error| self.failed(error))?;
            self.node.note_data();
        }
        Ok(vec![(); entries.len()])
    }

    async fn get_snapshot_builder(&mut self) -> Self {
        self.clone()
    }

    async fn begin_receiving_snapshot(&mut self) -> Result<Box<Parcel>, StorageError> {
        Err(self.failed("snapshots arrive whole"))
    }

    async fn install_snapshot(&mut self, _: &SnapshotMeta, parcel: Box<Parcel>) -> Result<(), StorageError> {
        let mut machine = self.node.machine().await;
        match *parcel {
            Parcel::Arrived(store, identity, note) if self.is_current() => {
                machine.replace(store, identity, note).await.map_err(|error| self.failed(error))?;
                self.node.note_data();
                Ok(())
            }
            _ => Err(self.failed("a snapshot came out of turn")),
        }
    }

    async fn get_current_snapshot(&mut self) -> Result<Option<Snapshot<Types>>, StorageError> {
        Ok(self.snapshot())
    }
}

impl RaftSnapshotBuilder<Types> for Storage {
    async fn build_snapshot(&mut self) -> Result<Snapshot<Types>, StorageError> {
        self.snapshot().ok_or_else(|| self.failed("the log does not reach the newest checkpoint"))
    }
}
