//! What a batch can reach without holding every shard.

use std::cell::Cell;
use std::ops::RangeInclusive;

use super::Copies;
use super::key_batch::{Occupancy, occupancy};
use crate::counts::Counts;
use crate::store::{owner, owners};
use crate::targets::Targets;
use crate::{Key, KeyRange, Level, Store, TableId};

/// The locks that batches have or want on the keys of the shard that executes.
pub(crate) trait Locks {
    fn is_free(&self, key: Key, to_write: bool) -> bool;
    fn has_writer_in(&self, range: &KeyRange) -> bool;
}

/// Why a key is out of a batch's reach.
pub(crate) enum Obstacle {
    /// It has to be asked for, or locked for writing.
    NotFetched,
    /// It is this shard's, and another batch has or wants its lock.
    Locked,
    /// It was asked for, and its value did not fit.
    TooLarge,
}

/// The executing shard's own keys and the shared tables in place, and copies of other shards' keys.
///
/// Execution is synchronous, so a key of this shard needs no lock. It is enough that nobody else has one.
pub(crate) struct View<'a> {
    pub home: &'a mut Store,
    pub shard: usize,
    pub shards: usize,
    /// `None` if there are none.
    pub locks: Option<&'a dyn Locks>,
    pub copies: &'a mut Copies,
    pub counts: &'a Counts,
    pub targets: &'a Targets,
    pub writes: bool,
    /// Reads report the writes above this level that they meet. `None` if this shard has none.
    pub since: Option<Level>,
    /// The highest of those since it was last reset.
    pub met_level: Cell<Level>,
}

impl View<'_> {
    #[inline]
    pub fn is_in_place(&self, key: Key) -> bool {
        owner(key.id, self.shards) == self.shard && self.locks.is_none_or(|locks| locks.is_free(key, self.writes))
    }

    /// `None` if the key is out of reach.
    #[inline]
    pub fn get(&self, key: Key) -> Option<Option<&[u8]>> {
        if self.home.schema.is_shared(key.table) {
            self.meet_shared(key.table, key.id..=key.id);
        } else if !self.is_in_place(key) {
            let (value, level) = self.copies.get(key)?;
            self.meet(level);
            return Some(value);
        } else if let Some(since) = self.since {
            self.meet(self.home.written_after(key, since));
        }
        Some(self.home.get(key))
    }

    /// For a key of a sharded table. False, with nothing done, if it is out of reach.
    #[inline]
    pub fn set(&mut self, key: Key, value: Option<&[u8]>, replaced: impl FnMut(&[u8])) -> bool {
        if !self.writes {
            return false;
        } else if self.is_in_place(key) {
            self.home.set(key, value, replaced);
            return true;
        }
        // The owner hears of the write only after it has its level.
        if value.is_some() {
            self.home.summary.note(key);
        }
        self.copies.set(key, value, replaced)
    }

    #[cold]
    pub fn obstacle(&self, key: Key) -> Obstacle {
        if self.copies.left_out(key) {
            Obstacle::TooLarge
        } else if owner(key.id, self.shards) == self.shard && !self.is_in_place(key) {
            Obstacle::Locked
        } else {
            Obstacle::NotFetched
        }
    }

    /// Whether a sharded table has a key in `range`. `None` if the owners have to be asked.
    pub fn has_key_in(&self, range: &KeyRange) -> Option<bool> {
        let answer = self.copies.occupancy(range).or_else(|| self.occupancy_in_place(range))?;
        self.meet(answer.level);
        Some(answer.has_key)
    }

    fn occupancy_in_place(&self, range: &KeyRange) -> Option<Occupancy> {
        let owners = owners(&range.ids, self.shards);
        let is_only_owner = owners.clone().all(|owner| owner == self.shard);
        if !owners.clone().any(|owner| owner == self.shard) {
            return None;
        }
        let (answer, witness) = occupancy(self.home, range, self.since.unwrap_or(Level::MAX));
        let is_conclusive = match witness {
            Some(key) => self.is_in_place(key) && (answer.level == 0 || is_only_owner),
            None => is_only_owner && self.locks.is_none_or(|locks| !locks.has_writer_in(range)),
        };
        is_conclusive.then_some(answer)
    }

    /// Notes that a result depends on what a shared table has for these ids.
    #[inline]
    pub fn meet_shared(&self, table: TableId, ids: RangeInclusive<u64>) {
        if self.since.is_some_and(|since| self.home.recent_ranges.newest() > since) {
            self.meet(self.home.recent_ranges.last_write(table, &ids));
        }
    }

    #[inline]
    pub fn meet(&self, level: Level) {
        self.met_level.update(|met| met.max(level));
    }
}
