//! What procedures have looked at.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use crate::{Key, KeyRange, TableId};

/// What one procedure has read or written, and the gaps that its searches have found empty.
#[derive(Default)]
pub(crate) struct ReadSet {
    /// In the order of reading, and so possibly repeated.
    pub ranges: Vec<KeyRange>,
    /// A count, a tally or a snapshot was read, which no range stands for.
    pub is_incomplete: bool,
    /// One of those concerns the sharded tables.
    pub needs_all: bool,
    /// The tables that it wanted the size of, and that are not among `unfetched`.
    pub uncounted: Vec<TableId>,
    /// By table, how many keys the draft does not have. It lasts from one procedure to the next.
    pub unfetched: Vec<(TableId, u64)>,
}

impl ReadSet {
    pub fn insert(&mut self, table: TableId, ids: RangeInclusive<u64>) {
        self.ranges.push(KeyRange { table, ids });
    }

    pub fn clear(&mut self) {
        self.ranges.clear();
        self.uncounted.clear();
        (self.is_incomplete, self.needs_all) = (false, false);
    }

    /// `None` if the table has not been counted.
    pub fn unfetched(&mut self, table: TableId) -> Option<&mut u64> {
        self.unfetched.iter_mut().find(|(counted, _)| *counted == table).map(|(_, count)| count)
    }

    /// How many keys a procedure has to add to those that it sees.
    pub fn read_unfetched(&mut self, table: TableId) -> u64 {
        self.unfetched(table).copied().unwrap_or_else(|| {
            self.uncounted.push(table);
            0
        })
    }
}

impl KeyRange {
    pub(super) fn first(&self) -> Key {
        self.table.key(*self.ids.start())
    }

    pub(super) fn is_one_key(&self) -> bool {
        self.ids.start() == self.ids.end()
    }
}

/// The union of many ranges.
#[derive(Default)]
pub(crate) struct RangeSet {
    /// Disjoint ranges: by table and first id, the last id.
    ranges: BTreeMap<(u8, u64), u64>,
}

impl RangeSet {
    pub fn insert(&mut self, table: TableId, ids: RangeInclusive<u64>) {
        let (mut first, mut last) = ids.into_inner();
        while let Some(overlapping) = self.last_overlapping(table, first..=last) {
            self.ranges.remove(&(table.0, *overlapping.start()));
            (first, last) = (first.min(*overlapping.start()), last.max(*overlapping.end()));
        }
        self.ranges.insert((table.0, first), last);
    }

    pub fn contains(&self, key: Key) -> bool {
        self.last_overlapping(key.table, key.id..=key.id).is_some()
    }

    pub fn iter(&self) -> impl Iterator<Item = KeyRange> {
        self.ranges.iter().map(|(&(table, first), &last)| KeyRange { table: TableId(table), ids: first..=last })
    }

    fn last_overlapping(&self, table: TableId, ids: RangeInclusive<u64>) -> Option<RangeInclusive<u64>> {
        let (&(_, first), &last) = self.ranges.range((table.0, 0)..=(table.0, *ids.end())).next_back()?;
        (*ids.start() <= last).then_some(first..=last)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ranges_of_one_table_merge_where_they_overlap() {
        let mut set = RangeSet::default();
        for (table, ids) in [(1, 5..=5), (1, 7..=9), (1, 12..=20), (2, 0..=u64::MAX), (1, 8..=12), (1, 5..=5)] {
            set.insert(TableId(table), ids);
        }
        let ranges: Vec<_> = set.iter().map(|range| (range.table.0, range.ids)).collect();
        assert_eq!(ranges, [(1, 5..=5), (1, 7..=20), (2, 0..=u64::MAX)]);
        assert_eq!([5, 6, 20, 21].map(|id| set.contains(TableId(1).key(id))), [true, false, true, false]);
    }
}
