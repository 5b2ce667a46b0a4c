//! Which ids of the shared tables have writes that may not be durable yet.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use crate::{Level, TableId};

/// An entry of a shared table may stand for a range of ids, so writes are kept as ranges.
#[derive(Clone, Default)]
pub(crate) struct RecentRanges {
    /// Disjoint ranges, by table and first id.
    ranges: BTreeMap<(u8, u64), Written>,
    /// The level of the last write to a shared table.
    newest: Level,
    /// The durable ranges are dropped when there are this many in all.
    forget_at: usize,
}

#[derive(Clone, Copy)]
struct Written {
    last: u64,
    level: Level,
}

impl RecentRanges {
    #[inline]
    pub fn newest(&self) -> Level {
        self.newest
    }

    /// Writes must come in order of level.
    pub fn note(&mut self, table: TableId, ids: RangeInclusive<u64>, level: Level) {
        let (first, last) = ids.clone().into_inner();
        while let Some((old_first, old)) = { self.overlapping(table, &ids).next() } {
            self.ranges.remove(&(table.0, old_first));
            if old_first < first {
                self.ranges.insert((table.0, old_first), Written { last: first - 1, ..old });
            }
            if last < old.last {
                self.ranges.insert((table.0, last + 1), old);
            }
        }
        self.ranges.insert((table.0, first), Written { last, level });
        self.newest = level;
    }

    pub fn forget_old(&mut self, durable: Level) {
        if self.newest <= durable || self.ranges.len() >= self.forget_at {
            self.ranges.retain(|_, written| written.level > durable);
            self.forget_at = 2 * self.ranges.len();
        }
    }

    /// The level of the last write to any of these ids, or 0 if that is known to be durable.
    pub fn last_write(&self, table: TableId, ids: &RangeInclusive<u64>) -> Level {
        self.overlapping(table, ids).map(|(_, written)| written.level).max().unwrap_or(0)
    }

    /// From the last to the first.
    fn overlapping(&self, table: TableId, ids: &RangeInclusive<u64>) -> impl Iterator<Item = (u64, Written)> {
        let before_end = self.ranges.range((table.0, 0)..=(table.0, *ids.end())).rev();
        before_end.map(|(&(_, first), &written)| (first, written)).take_while(|(_, it)| it.last >= *ids.start())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_id_has_the_level_of_the_last_range_that_held_it() {
        let (mut random, mut recent, mut levels) = (fastrand::Rng::with_seed(1), RecentRanges::default(), [0; 120]);
        for level in 1..2000u64 {
            let mut any_ids = || Some(random.u64(..100)).map(|first| first..=first + random.u64(..20)).unwrap();
            let (written, read, durable) = (any_ids(), any_ids(), level.saturating_sub(6));
            recent.forget_old(durable);
            recent.note(TableId(1), written.clone(), level);
            written.for_each(|id| levels[id as usize] = level);

            let last = read.clone().map(|id| levels[id as usize]).max().unwrap();
            assert_eq!(recent.last_write(TableId(1), &read).max(durable), last.max(durable));
            assert_eq!(recent.last_write(TableId(2), &read), 0);
        }
    }
}
