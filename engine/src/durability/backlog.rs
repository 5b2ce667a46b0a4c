//! The records that could still be lost, and what undoes them.
//!
//! A record is *final* once nothing can take it back: when it is durable on a lone server, and when it is committed in a
//! cluster. Until then the values that it replaced are kept here.

use std::collections::VecDeque;
use std::mem;

use crate::coordinator::limits::FLUSH_BYTES;
use crate::txn::{Journal, journal};
use crate::{Level, Store};

pub(super) struct Backlog {
    /// Taken for writing, oldest first.
    taken: VecDeque<Taken>,
    /// Queued, with no room for more.
    full: VecDeque<Group>,
    /// Queued, and last.
    open: Group,
    /// The level after the last record.
    level: Level,
    final_level: Level,
    bytes: usize,
    spare_undo: Journal,
}

/// The whole runs that make one flush.
#[derive(Default)]
struct Group {
    records: Journal,
    /// The replaced values, as effects in the order in which they were replaced.
    undo: Journal,
    runs: u32,
    /// After its last record.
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
        Self { taken, full, open, level, final_level: level, bytes: 0, spare_undo }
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

    /// Of the records that the next flush would take.
    pub fn next_flush_bytes(&self) -> usize {
        self.full.front().unwrap_or(&self.open).records.bytes().len()
    }

    #[inline]
    pub fn push(&mut self, records: &Journal, undo: &Journal) {
        if self.open.records.bytes().len() + records.bytes().len() > FLUSH_BYTES && self.open.runs > 0 {
            self.full.push_back(mem::take(&mut self.open));
        }
        self.level += Level::from(records.records());
        self.bytes += records.bytes().len() + undo.bytes().len();
        self.open.records.extend(records);
        self.open.undo.extend(undo);
        self.open.runs += 1;
        self.open.level = self.level;
    }

    /// Puts the records of the next flush in `batch`. Returns the level that they lead to, and how many runs they are.
    pub fn take(&mut self, batch: &mut Journal) -> Option<(Level, u32)> {
        batch.clear();
        let Group { records, undo, runs, level } = match self.full.pop_front() {
            Some(group) => group,
            None if self.open.runs == 0 => return None,
            None => {
                let empty =
                    Group { records: mem::take(batch), undo: mem::take(&mut self.spare_undo), runs: 0, level: 0 };
                mem::replace(&mut self.open, empty)
            }
        };
        self.taken.push_back(Taken { bytes: records.bytes().len() + undo.bytes().len(), undo, level });
        *batch = records;
        Some((level, runs))
    }

    /// Forgets how to undo the flushes up to `level`.
    pub fn finalise(&mut self, level: Level) {
        while let Some(mut taken) = self.taken.pop_front_if(|taken| taken.level <= level) {
            (self.final_level, self.bytes) = (taken.level, self.bytes - taken.bytes);
            taken.undo.clear();
            self.spare_undo = taken.undo;
        }
    }

    /// Takes `store` back to the final level. Levels are a serial order, so theirs is the order to undo them in.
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
