//! What procedures have looked at.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use crate::{Key, KeyRange, TableId};

/// Keys that were read or written, and the gaps that searches have found empty.
#[derive(Default, PartialEq)]
pub(crate) struct ReadSet {
    /// Disjoint ranges: by table and first id, the last id.
    ranges: BTreeMap<(u8, u64), u64>,
    /// A count, a tally or a snapshot was read, which no range stands for.
    pub is_incomplete: bool,
}

impl ReadSet {
    #[cold]
    pub fn insert(&mut self, table: TableId, ids: RangeInclusive<u64>) {
        let (mut first, mut last) = ids.into_inner();
        while let Some(overlapping) = self.last_overlapping(table, first..=last) {
            self.ranges.remove(&(table.0, *overlapping.start()));
            (first, last) = (first.min(*overlapping.start()), last.max(*overlapping.end()));
        }
        self.ranges.insert((table.0, first), last);
    }

    pub fn absorb(&mut self, more: &Self) {
        more.iter().for_each(|range| self.insert(range.table, range.ids));
        self.is_incomplete |= more.is_incomplete;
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
        let mut set = ReadSet::default();
        for (table, ids) in [(1, 5..=5), (1, 7..=9), (1, 12..=20), (2, 0..=u64::MAX), (1, 8..=12), (1, 5..=5)] {
            set.insert(TableId(table), ids);
        }
        let ranges: Vec<_> = set.iter().map(|range| (range.table.0, range.ids)).collect();
        assert_eq!(ranges, [(1, 5..=5), (1, 7..=20), (2, 0..=u64::MAX)]);
        assert_eq!([5, 6, 20, 21].map(|id| set.contains(TableId(1).key(id))), [true, false, true, false]);
    }
}
