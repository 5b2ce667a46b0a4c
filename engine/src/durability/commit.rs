//! Group commit: assigning levels, and queueing records for the log writer.

use std::mem;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use std::sync::atomic::{AtomicU32, AtomicU64, AtomicUsize};
use std::task::{Context, Poll};

use futures_util::task::AtomicWaker;
use parking_lot::{Condvar, Mutex};

use super::backlog::Backlog;
use crate::counts::{CountConflict, Counts};
use crate::targets::Targets;
use crate::txn::{Journal, Workspace};
use crate::{Level, Store, runtime};

/// Without a cap, writers that never pause would raise the expected count, and so the wait, without bound.
const MAX_EXPECTED_BATCHES: u32 = 64;
/// A flush of this size has amortised its cost, so it starts at once and overlaps with the work on the next.
const FLUSH_AT_ONCE_BYTES: usize = 20 << 10;

/// Levels are assigned and records queued under one lock, so the queue is in order and has no gaps. A shard fills its
/// own journal and takes the lock once per batch.
///
/// The queue is bounded by its writers, which wait while [`Self::backlog_bytes`] is high.
pub(crate) struct GroupCommit {
    queue: Mutex<Queue>,
    pub counts: Counts,
    pub targets: Targets,
    /// Without one, a flush in the middle of a turn takes from the shard more time than it saves.
    has_spare_core: bool,
    has_work: Condvar,
    /// In a cluster, the task that takes the records in place of the log thread.
    proposer: AtomicWaker,
    durable_level: AtomicU64,
    /// These three mirror the backlog, to be read without the lock.
    queued_level: AtomicU64,
    final_level: AtomicU64,
    backlog_bytes: AtomicUsize,
    /// The level up to which flushes have been requested. Like `batches`, it changes only under the lock.
    requested_level: AtomicU64,
    batches: AtomicU32,
    expected_batches: AtomicU32,
}

struct Queue {
    backlog: Backlog,
    is_closed: bool,
}

/// The input of a shard's group-commit policy.
#[derive(Clone, Copy)]
pub(crate) struct QueueState {
    /// A flush has already been requested up to this level.
    pub requested: Level,
    pub is_flushing: bool,
    /// How many batches are queued.
    pub batches: u32,
    /// How many batches to wait for: those that the last flush acknowledged, plus those that it left queued.
    pub expected_batches: u32,
}

impl GroupCommit {
    /// `store` has every shard's keys.
    pub fn new(store: &Store) -> Self {
        let (level, counts) = (store.level, Counts::default());
        counts.recount(store);
        Self {
            counts,
            targets: Targets::default(),
            queue: Mutex::new(Queue { backlog: Backlog::new(level), is_closed: false }),
            has_spare_core: runtime::allowed_cores().len() > store.partitions.len(),
            has_work: Condvar::new(),
            proposer: AtomicWaker::new(),
            durable_level: level.into(),
            queued_level: level.into(),
            final_level: level.into(),
            backlog_bytes: 0.into(),
            requested_level: level.into(),
            batches: 0.into(),
            expected_batches: 0.into(),
        }
    }

    #[inline]
    pub fn durable_level(&self) -> Level {
        self.durable_level.load(SeqCst)
    }

    /// Queues a batch's records with their undo data, and returns the level before them.
    pub fn append(&self, batch: &Workspace) -> Result<Level, CountConflict> {
        let mut queue = self.queue.lock();
        let backlog = &mut queue.backlog;
        let before = backlog.level();
        let level = before + Level::from(batch.journal.records());
        self.targets.check(&batch.target_changes)?;
        self.counts.change(level, &batch.count_changes, &batch.count_assumptions.borrow())?;
        self.targets.change(level, &batch.target_changes);
        backlog.push(&batch.journal, &batch.kept_undo);
        self.queued_level.store(level, Release);
        self.backlog_bytes.store(backlog.bytes(), Relaxed);
        self.batches.store(self.batches.load(Relaxed) + 1, Relaxed);
        if backlog.next_flush_bytes() >= FLUSH_AT_ONCE_BYTES {
            self.expected_batches.store(0, Relaxed);
            // At the end of the shard's turn, all its connections would wait for one flush, and the shard for them.
            if self.has_spare_core {
                drop(queue);
                self.request_flush();
            }
        }
        Ok(before)
    }

    /// The size of the records above the [final level](Self::final_level), and of their undo data.
    #[inline]
    pub fn backlog_bytes(&self) -> usize {
        self.backlog_bytes.load(SeqCst)
    }

    /// Memory is never rolled back below this level.
    pub fn final_level(&self) -> Level {
        self.final_level.load(SeqCst)
    }

    /// Says that the flushes up to `level` are durable on a standalone server, or committed in a cluster.
    pub fn finalise(&self, level: Level) {
        let backlog = &mut self.queue.lock().backlog;
        backlog.finalise(level);
        self.backlog_bytes.store(backlog.bytes(), SeqCst);
        self.final_level.store(backlog.final_level(), SeqCst);
    }

    /// As [`Backlog::start_copying_undo`].
    pub fn start_copying_undo(&self, level: Level) -> Level {
        self.queue.lock().backlog.start_copying_undo(level)
    }

    pub fn take_copied_undo(&self) -> Option<Journal> {
        self.queue.lock().backlog.take_copied_undo()
    }

    /// Rolls memory back to the final level. The caller has every shard locked, and must end the generation next.
    pub fn undo_backlog(&self, store: &mut Store) {
        let mut queue = self.queue.lock();
        let empty = Backlog::new(queue.backlog.final_level());
        let lost = mem::replace(&mut queue.backlog, empty);
        drop(queue);
        lost.undo(store);
    }

    /// The highest level that a write has been given.
    #[inline]
    pub fn queued_level(&self) -> Level {
        self.queued_level.load(Acquire)
    }

    /// Discards the queue and restarts at `level`. The caller has every shard locked, with memory at that durable
    /// level.
    pub fn reset(&self, level: Level) {
        let mut queue = self.queue.lock();
        queue.backlog = Backlog::new(level);
        self.backlog_bytes.store(0, SeqCst);
        self.final_level.store(level, SeqCst);
        [&self.batches, &self.expected_batches].iter().for_each(|batches| batches.store(0, Relaxed));
        [&self.queued_level, &self.requested_level, &self.durable_level].iter().for_each(|it| it.store(level, SeqCst));
    }

    pub fn queue_state(&self) -> QueueState {
        let requested = self.requested_level.load(SeqCst);
        let is_flushing = self.durable_level() < requested;
        QueueState {
            requested,
            is_flushing,
            batches: self.batches.load(Relaxed),
            expected_batches: self.expected_batches.load(Relaxed),
        }
    }

    pub fn request_flush(&self) {
        let queue = self.queue.lock();
        self.requested_level.store(queue.backlog.level(), SeqCst);
        drop(queue);
        if !self.has_work.notify_one() {
            self.proposer.wake();
        }
    }

    /// Lets the flusher end once the queue is empty. Anything queued after that never becomes durable.
    pub fn close(&self) {
        self.queue.lock().is_closed = true;
        self.has_work.notify_one();
    }

    /// Whether [`Self::take`] would return at once.
    #[cfg(test)]
    pub fn has_work(&self) -> bool {
        self.queue_state().is_flushing || self.queue.lock().is_closed
    }

    pub(super) fn await_close(&self) {
        self.has_work.wait_while(&mut self.queue.lock(), |queue| !queue.is_closed);
    }

    /// Waits for a flush request, moves one flush's records to `buffer`, and returns the number of batches. `None` once
    /// the queue is closed and empty.
    pub(super) fn take(&self, buffer: &mut Journal) -> Option<u32> {
        let mut queue = self.queue.lock();
        self.has_work.wait_while(&mut queue, |queue| !self.queue_state().is_flushing && !queue.is_closed);
        self.drain(&mut queue, buffer).map(|(_, batches)| batches)
    }

    /// The asynchronous [`Self::take`], which also returns the level after the records.
    pub(super) fn poll_take(&self, context: &Context<'_>, buffer: &mut Journal) -> Poll<(Level, u32)> {
        self.proposer.register(context.waker());
        let mut queue = self.queue.lock();
        let taken = self.queue_state().is_flushing.then(|| self.drain(&mut queue, buffer)).flatten();
        taken.map_or(Poll::Pending, Poll::Ready)
    }

    /// Whatever does not fit this flush is marked as requested, so the next flush follows at once.
    fn drain(&self, queue: &mut Queue, buffer: &mut Journal) -> Option<(Level, u32)> {
        let (level, batches) = queue.backlog.take(buffer)?;
        self.requested_level.store(queue.backlog.level(), SeqCst);
        self.batches.store(self.batches.load(Relaxed) - batches, Relaxed);
        Some((level, batches))
    }

    pub fn publish(&self, durable_level: Level, batches: u32) {
        let is_large = self.queue.lock().backlog.next_flush_bytes() >= FLUSH_AT_ONCE_BYTES;
        let expected = if is_large { 0 } else { batches + self.batches.load(Relaxed) };
        self.expected_batches.store(expected.min(MAX_EXPECTED_BATCHES), Relaxed);
        self.counts.note_durable(durable_level);
        self.durable_level.store(durable_level, SeqCst);
    }
}
