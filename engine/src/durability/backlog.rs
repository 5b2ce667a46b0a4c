//! The records that could still be lost, and their undo data.
//!
//! A record is *final* once it can no longer be rolled back: when it is durable on a standalone server, and when
//! it is committed in a cluster. Until then the values that it replaced are kept here.

use std::collections::VecDeque;
use std::mem;

use crate::limits::FLUSH_BYTES;
use crate::txn::{Journal, journal};
use crate::{Level, Store};

pub(super) struct Backlog {
    /// Flushes that have been handed to the log writer, oldest first.
    taken: VecDeque<Taken>,
    /// Queued groups that have reached the size of a flush.
    full: VecDeque<Group>,
    /// The queued group that new batches join.
    open: Group,
    /// The level after the last record.
    level: Level,
    final_level: Level,
    bytes: usize,
    spare_undo: Journal,
    /// While a past snapshot is taken: the undo data of every record above its level, final or not.
    copied_undo: Option<Journal>,
}

/// The batches of one flush. A batch is never split between two.
#[derive(Default)]
struct Group {
    records: Journal,
    /// The replaced values, as effects in the order in which they were replaced.
    undo: Journal,
    batches: u32,
    /// The level after its last record.
    level: Level,
}

struct Taken {
    undo: Journal,
    level: Level,
    bytes: usize,
}

impl Backlog {
    pub fn new(level: Level) -> Self {
        let (taken, full, open, spare_undo) = Default::default();
        Self { taken, full, open, level, final_level: level, bytes: 0, spare_undo, copied_undo: None }
    }

    pub fn level(&self) -> Level {
        self.level
    }

    pub fn final_level(&self) -> Level {
        self.final_level
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// The size of the records that the next flush would take.
    pub fn next_flush_bytes(&self) -> usize {
        self.full.front().unwrap_or(&self.open).records.bytes().len()
    }

    #[inline]
    pub fn push(&mut self, records: &Journal, undo: &Journal) {
        if self.open.records.bytes().len() + records.bytes().len() > FLUSH_BYTES && self.open.batches > 0 {
            self.full.push_back(mem::take(&mut self.open));
        }
        debug_assert!(records.records() > 0, "a batch that wrote nothing is not queued");
        self.level += Level::from(records.records());
        self.bytes += records.bytes().len() + undo.bytes().len();
        self.open.records.extend(records);
        self.open.undo.extend(undo);
        if let Some(copy) = &mut self.copied_undo {
            copy.extend(undo);
        }
        self.open.batches += 1;
        self.open.level = self.level;
    }

    /// Moves the next flush's records to `buffer`. Returns the level after them, and the number of batches.
    pub fn take(&mut self, buffer: &mut Journal) -> Option<(Level, u32)> {
        buffer.clear();
        let Group { records, undo, batches, level } = match self.full.pop_front() {
            Some(group) => group,
            None if self.open.batches == 0 => return None,
            None => {
                let empty =
                    Group { records: mem::take(buffer), undo: mem::take(&mut self.spare_undo), batches: 0, level: 0 };
                mem::replace(&mut self.open, empty)
            }
        };
        debug_assert!(records.bytes().len() <= FLUSH_BYTES || batches == 1, "only a single batch exceeds a flush");
        self.taken.push_back(Taken { bytes: records.bytes().len() + undo.bytes().len(), undo, level });
        *buffer = records;
        Some((level, batches))
    }

    /// Drops the undo data of the flushes up to `level`.
    pub fn finalise(&mut self, level: Level) {
        while let Some(mut taken) = self.taken.pop_front_if(|taken| taken.level <= level) {
            debug_assert!(self.final_level < taken.level && taken.level <= self.level, "flushes become final in order");
            (self.final_level, self.bytes) = (taken.level, self.bytes - taken.bytes);
            taken.undo.clear();
            self.spare_undo = taken.undo;
        }
    }

    /// Starts to copy the undo data of all records after the flush that has `level`, or else of all that are not final.
    /// Returns the level before those.
    pub fn start_copying_undo(&mut self, level: Level) -> Level {
        let queued = self.full.iter().chain([&self.open]).filter(|group| group.batches > 0);
        let taken = self.taken.iter().map(|taken| (taken.level, &taken.undo));
        let (mut before, mut copy) = (self.final_level, Journal::default());
        for (end, undo) in taken.chain(queued.map(|group| (group.level, &group.undo))) {
            if before < level {
                before = end;
            } else {
                copy.extend(undo);
            }
        }
        self.copied_undo = Some(copy);
        before
    }

    /// Ends that. `None` if this is no longer the backlog in which it started.
    pub fn take_copied_undo(&mut self) -> Option<Journal> {
        self.copied_undo.take()
    }

    /// Rolls `store` back to the final level. Levels are a serial order, so undoing in reverse is correct.
    pub fn undo(self, store: &mut Store) {
        assert_eq!(store.level, self.level, "memory has exactly the records that have been queued");
        let queued = self.full.into_iter().chain([self.open]).map(|group| group.undo);
        for undo in self.taken.into_iter().map(|taken| taken.undo).chain(queued).rev() {
            let mut effects = Vec::from_iter(journal::effects(undo.bytes()));
            effects.reverse();
            store.apply(&effects);
        }
        store.level = self.final_level;
    }
}
