//! Which of one shard's keys were written lately, and at which levels.
//!
//! That tells a read whether it has met a write that is not yet durable, or one that came after the read began. A write
//! only appends to a list here. The list is indexed when a read comes, so writers alone pay for no hashing.

use std::collections::BTreeMap;
use std::mem;
use std::ops::RangeInclusive;

use foldhash::HashMap;

use crate::limits::RECENT_WRITES;
use crate::{Key, Level, TableId};

/// Writes are forgotten a window at a time, once they are durable and a newer window is full.
#[derive(Clone, Default)]
pub(crate) struct RecentKeys {
    newer: Window,
    older: Window,
    /// Any key may have been written at this level or below. It is durable.
    forgotten: Level,
}

#[derive(Clone, Default)]
struct Window {
    unindexed: Vec<Write>,
    levels: HashMap<Key, Level>,
    /// The removals again, in key order, since only they can make a range of keys empty.
    removals: BTreeMap<(u8, u64), Level>,
    writes: usize,
    newest: Level,
}

#[derive(Clone, Copy)]
struct Write {
    key: Key,
    level: Level,
    is_removal: bool,
}

impl Window {
    fn index(&mut self) {
        for Write { key, level, is_removal } in self.unindexed.drain(..) {
            self.levels.insert(key, level);
            if is_removal {
                self.removals.insert((key.table.0, key.id), level);
            }
        }
    }

    /// Keeps its buffers, unless a large transaction has grown them.
    fn clear(&mut self) {
        if self.writes > 4 * RECENT_WRITES {
            *self = Self::default();
        }
        self.unindexed.clear();
        self.levels.clear();
        self.removals.clear();
        (self.writes, self.newest) = (0, 0);
    }
}

impl RecentKeys {
    /// The writes of one key must come in order of level.
    #[inline]
    pub fn note(&mut self, key: Key, is_removal: bool, level: Level) {
        self.newer.unindexed.push(Write { key, level, is_removal });
        self.newer.writes += 1;
        self.newer.newest = self.newer.newest.max(level);
    }

    /// Forgets what it can. Called once a turn, it keeps the memory in proportion to the log's backlog.
    #[inline]
    pub fn forget_old(&mut self, durable: Level) {
        let is_due = |it: &Self| it.newer.writes >= RECENT_WRITES || it.older.writes > 4 * RECENT_WRITES;
        while is_due(self) && self.older.newest <= durable {
            self.forgotten = self.forgotten.max(self.older.newest);
            self.older.clear();
            mem::swap(&mut self.older, &mut self.newer);
        }
    }

    /// Makes ready for questions about the writes above `since`, and returns whether there are any.
    #[inline]
    pub fn prepare(&mut self, since: Level) -> bool {
        for window in [&mut self.older, &mut self.newer].into_iter().filter(|window| window.newest > since) {
            window.index();
        }
        self.newer.newest.max(self.older.newest).max(self.forgotten) > since
    }

    /// If `key` may have been written above `since`, a level that covers its last write. Otherwise 0.
    #[inline]
    pub fn written_after(&self, key: Key, since: Level) -> Level {
        self.latest(since, |window| window.levels.get(&key).copied())
    }

    /// The same for the removal of any of these keys.
    pub fn removed_after(&self, table: TableId, ids: &RangeInclusive<u64>, since: Level) -> Level {
        let keys = (table.0, *ids.start())..=(table.0, *ids.end());
        self.latest(since, |window| window.removals.range(keys.clone()).map(|(_, level)| *level).max())
    }

    #[inline]
    fn latest(&self, since: Level, find: impl Fn(&Window) -> Option<Level>) -> Level {
        let windows = [&self.older, &self.newer].into_iter().filter(|window| window.newest > since);
        let found = windows.inspect(|window| debug_assert!(window.unindexed.is_empty(), "it is prepared"));
        let latest = found.filter_map(find).fold(self.forgotten, Level::max);
        if latest > since { latest } else { 0 }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_write_that_is_not_durable_is_known_exactly_and_an_older_one_is_covered() {
        const TABLE: TableId = TableId(1);
        let (mut random, mut recent) = (fastrand::Rng::with_seed(1), RecentKeys::default());
        let (mut written, mut removed, mut durable) = ([0; 300], [0; 300], 0);
        for level in 1..3000 {
            for id in (0..random.usize(1..4)).map(|_| random.usize(..written.len())).collect::<Vec<_>>() {
                let is_removal = random.u8(..4) == 0;
                recent.note(TABLE.key(id as u64), is_removal, level);
                written[id] = level;
                removed[id] = if is_removal { level } else { removed[id] };
            }
            durable = if random.u8(..20) == 0 { random.u64(durable..=level) } else { durable };
            recent.forget_old(durable);

            let (id, since) = (random.usize(..written.len() - 9), random.u64(durable.saturating_sub(50)..=durable));
            recent.prepare(since);
            let told = [
                (recent.written_after(TABLE.key(id as u64), since), written[id]),
                (
                    recent.removed_after(TABLE, &(id as u64..=id as u64 + 9), since),
                    *removed[id..][..10].iter().max().unwrap(),
                ),
            ];
            for (told, last) in told {
                assert!(if last > durable { told == last } else { told <= durable && (last <= since || told >= last) });
            }
        }
        assert!(recent.forgotten > 2500 && recent.older.writes + recent.newer.writes < 1000);
    }
}
