//! The order of levels, and the records that are on their way to the disk.

use std::mem;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicU32, AtomicU64, AtomicUsize};
use std::task::{Context, Poll};

use futures_util::task::AtomicWaker;
use parking_lot::{Condvar, Mutex};

use super::backlog::Backlog;
use crate::txn::Journal;
use crate::{Level, Store};

/// Writers that never pause would otherwise be expected in ever greater numbers, and wait ever longer.
const MAX_EXPECTED_RUNS: u32 = 64;
/// A flush of this much has spread its cost well enough, and had better overlap with the work on the next.
const AMPLE_BYTES: usize = 20 << 10;

/// Levels are handed out and records are queued under one lock, so the queue is in order and has no gaps.
/// A shard fills a journal of its own and comes here once for a whole run.
///
/// The queue is bounded by its writers, which wait while [`Self::backlog_bytes`] is high.
pub(crate) struct GroupCommit {
    queue: Mutex<Queue>,
    has_work: Condvar,
    /// In a cluster, a task takes the batches.
    taker: AtomicWaker,
    durable_level: AtomicU64,
    /// These three are copies of the backlog's figures.
    queued_level: AtomicU64,
    final_level: AtomicU64,
    backlog_bytes: AtomicUsize,
    /// The level that flushes have been called for. Like `runs`, it changes only under the lock.
    called_level: AtomicU64,
    runs: AtomicU32,
    expected_runs: AtomicU32,
}

struct Queue {
    backlog: Backlog,
    is_closed: bool,
}

/// What a shard decides by whether to call for a flush.
#[derive(Clone, Copy)]
pub(crate) struct Outlook {
    /// Up to this level, nobody needs to.
    pub called: Level,
    pub is_flushing: bool,
    /// How many runs are queued.
    pub runs: u32,
    /// Those that the last flush answered, and those that it left waiting.
    pub expected_runs: u32,
}

impl GroupCommit {
    pub fn new(level: Level) -> Self {
        Self {
            queue: Mutex::new(Queue { backlog: Backlog::new(level), is_closed: false }),
            has_work: Condvar::new(),
            taker: AtomicWaker::new(),
            durable_level: level.into(),
            queued_level: level.into(),
            final_level: level.into(),
            backlog_bytes: 0.into(),
            called_level: level.into(),
            runs: 0.into(),
            expected_runs: 0.into(),
        }
    }

    #[inline]
    pub fn durable_level(&self) -> Level {
        self.durable_level.load(SeqCst)
    }

    /// Queues whole records with what undoes them, and returns the level before them.
    pub fn append(&self, records: &Journal, undo: &Journal) -> Level {
        let backlog = &mut self.queue.lock().backlog;
        let before = backlog.level();
        backlog.push(records, undo);
        self.queued_level.store(backlog.level(), Relaxed);
        self.backlog_bytes.store(backlog.bytes(), Relaxed);
        self.runs.store(self.runs.load(Relaxed) + 1, Relaxed);
        if backlog.next_flush_bytes() >= AMPLE_BYTES {
            self.expected_runs.store(0, Relaxed);
        }
        before
    }

    /// The size of the records above the [final level](Self::final_level), and of what undoes them.
    #[inline]
    pub fn backlog_bytes(&self) -> usize {
        self.backlog_bytes.load(SeqCst)
    }

    /// Memory is never taken back beyond this.
    pub fn final_level(&self) -> Level {
        self.final_level.load(SeqCst)
    }

    /// Says that the flushes up to `level` are durable on a lone server, or committed in a cluster.
    pub fn finalise(&self, level: Level) {
        let backlog = &mut self.queue.lock().backlog;
        backlog.finalise(level);
        self.backlog_bytes.store(backlog.bytes(), SeqCst);
        self.final_level.store(backlog.final_level(), SeqCst);
    }

    /// For the holder of every shard, which is about to end the reign: takes memory back to the final level.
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
        self.queued_level.load(Relaxed)
    }

    /// For the holder of every shard, which has put memory at a durable `level`. What is queued is lost.
    pub fn reset(&self, level: Level) {
        let mut queue = self.queue.lock();
        queue.backlog = Backlog::new(level);
        self.backlog_bytes.store(0, SeqCst);
        self.final_level.store(level, SeqCst);
        [&self.runs, &self.expected_runs].iter().for_each(|runs| runs.store(0, Relaxed));
        [&self.queued_level, &self.called_level, &self.durable_level].iter().for_each(|it| it.store(level, SeqCst));
    }

    pub fn outlook(&self) -> Outlook {
        let called = self.called_level.load(SeqCst);
        let is_flushing = self.durable_level() < called;
        Outlook { called, is_flushing, runs: self.runs.load(Relaxed), expected_runs: self.expected_runs.load(Relaxed) }
    }

    pub fn call_flush(&self) {
        let queue = self.queue.lock();
        self.called_level.store(queue.backlog.level(), SeqCst);
        drop(queue);
        if !self.has_work.notify_one() {
            self.taker.wake();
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
        self.outlook().is_flushing || self.queue.lock().is_closed
    }

    pub(super) fn await_close(&self) {
        self.has_work.wait_while(&mut self.queue.lock(), |queue| !queue.is_closed);
    }

    /// Waits for a call, moves a flush's worth of records to `batch`, and returns how many runs that is. `None` at the end.
    pub(super) fn take(&self, batch: &mut Journal) -> Option<u32> {
        let mut queue = self.queue.lock();
        self.has_work.wait_while(&mut queue, |queue| !self.outlook().is_flushing && !queue.is_closed);
        self.drain(&mut queue, batch).map(|(_, runs)| runs)
    }

    /// The same for a task, which is also told the level that the batch leads to.
    pub(super) fn poll_take(&self, context: &Context<'_>, batch: &mut Journal) -> Poll<(Level, u32)> {
        self.taker.register(context.waker());
        let mut queue = self.queue.lock();
        let taken = self.outlook().is_flushing.then(|| self.drain(&mut queue, batch)).flatten();
        taken.map_or(Poll::Pending, Poll::Ready)
    }

    /// What does not fit this flush counts as called for, so the next follows at once.
    fn drain(&self, queue: &mut Queue, batch: &mut Journal) -> Option<(Level, u32)> {
        let (level, runs) = queue.backlog.take(batch)?;
        self.called_level.store(queue.backlog.level(), SeqCst);
        self.runs.store(self.runs.load(Relaxed) - runs, Relaxed);
        Some((level, runs))
    }

    pub fn publish(&self, durable_level: Level, runs: u32) {
        let is_ample = self.queue.lock().backlog.next_flush_bytes() >= AMPLE_BYTES;
        let expected = if is_ample { 0 } else { runs + self.runs.load(Relaxed) };
        self.expected_runs.store(expected.min(MAX_EXPECTED_RUNS), Relaxed);
        self.durable_level.store(durable_level, SeqCst);
    }
}
