//! The order of levels, and the records that are on their way to the disk.

use std::mem;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use parking_lot::{Condvar, Mutex};

use crate::Level;
use crate::txn::Journal;

/// Levels are handed out and records are queued under one lock, so the queue is in order and has no gaps.
/// A shard fills a journal of its own and comes here once for a whole run.
///
/// The queue is bounded by its writers: a connection stops reading while too many of its replies wait.
pub(crate) struct GroupCommit {
    queue: Mutex<Queue>,
    has_work: Condvar,
    durable_level: AtomicU64,
}

struct Queue {
    /// The level after the last queued record.
    level: Level,
    records: Journal,
    is_closed: bool,
}

impl GroupCommit {
    pub fn new(level: Level) -> Self {
        let queue = Mutex::new(Queue { level, records: Journal::default(), is_closed: false });
        Self { queue, has_work: Condvar::new(), durable_level: AtomicU64::new(level) }
    }

    #[inline]
    pub fn durable_level(&self) -> Level {
        self.durable_level.load(SeqCst)
    }

    /// Queues whole records, and returns the level before them.
    pub fn append(&self, records: &Journal) -> Level {
        let mut queue = self.queue.lock();
        queue.records.extend(records);
        queue.level += Level::from(records.records());
        queue.level - Level::from(records.records())
    }

    pub fn flush_soon(&self) {
        self.has_work.notify_one();
    }

    /// Lets the flusher end once the queue is empty. Anything queued after that never becomes durable.
    pub fn close(&self) {
        self.queue.lock().is_closed = true;
        self.flush_soon();
    }

    /// Waits for records, and moves all that are queued to `batch`. False at the end.
    pub(super) fn take(&self, batch: &mut Journal) -> bool {
        batch.clear();
        let mut queue = self.queue.lock();
        self.has_work.wait_while(&mut queue, |queue| queue.records.records() == 0 && !queue.is_closed);
        mem::swap(&mut queue.records, batch);
        batch.records() > 0
    }

    pub(super) fn publish(&self, durable_level: Level) {
        self.durable_level.store(durable_level, SeqCst);
    }
}
