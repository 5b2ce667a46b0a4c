//! One shard's part of every table, with the tallies derived from it.

use dialbook_index::{Entry, Map, Sharing, Tally};

use super::recent_keys::RecentKeys;
use crate::schema::{Placement, Reference, Schema, TableId, TableSpec, TallyId};

/// Settling also frees unused dictionary codes, so it is forced at this count even if nobody reads a tally.
const MAX_UNSETTLED_VALUES: usize = 4096;

/// References of plain values are tallied as they are written. Those of interned values are tallied a value at a
/// time by [`Partition::settle`], which keeps them off the path of a write.
#[derive(Clone, Default)]
pub(crate) struct Partition {
    tables: Vec<Map>,
    tallies: Tallies,
    /// Empty in a snapshot, and in the partition of the shared tables.
    pub(super) recent: RecentKeys,
}

impl Partition {
    pub fn new(schema: &Schema) -> Self {
        Self { tables: vec![Map::default(); schema.id_limit()], ..Self::default() }
    }

    #[inline]
    pub fn table(&self, table: TableId) -> &Map {
        &self.tables[usize::from(table.0)]
    }

    /// Not for changing entries, which would leave the tallies behind.
    #[inline]
    pub(super) fn table_mut(&mut self, table: TableId) -> &mut Map {
        &mut self.tables[usize::from(table.0)]
    }

    /// Exact only after [`Self::settle`].
    pub fn tally(&self, tally: TallyId) -> Option<&Tally> {
        self.tallies.0.get(usize::from(tally.0))
    }

    pub fn records(&self) -> usize {
        self.tables.iter().map(Map::len).sum()
    }

    /// Sets or removes a key. `replaced` sees the value that it had.
    #[inline]
    pub fn set(&mut self, spec: &TableSpec, id: u64, value: Option<&[u8]>, mut replaced: impl FnMut(&[u8])) {
        let (map, tallies) = (&mut self.tables[usize::from(spec.id.0)], &mut self.tallies);
        let retire = |old: Entry<'_>| {
            replaced(old.value);
            if old.code.is_none() {
                tallies.add(spec, Some(id), old.value, -1);
            }
        };
        match value {
            None => map.remove(id, retire),
            Some(value) => {
                if !map.put(id, value, sharing(spec, value), retire) {
                    tallies.add(spec, Some(id), value, 1);
                }
            }
        }
        if map.unsettled() > MAX_UNSETTLED_VALUES {
            self.settle(spec);
        }
    }

    pub fn settle(&mut self, spec: &TableSpec) {
        self.tables[usize::from(spec.id.0)].settle(|value, change| self.tallies.add(spec, None, value, change));
    }

    /// Takes a freshly built map in place of an empty table.
    pub fn adopt(&mut self, spec: &TableSpec, map: Map) {
        map.plain_entries().for_each(|entry| self.tallies.add(spec, Some(entry.key), entry.value, 1));
        self.tables[usize::from(spec.id.0)] = map;
        self.settle(spec);
    }

    /// A copy in which the other tables are empty, so that it keeps no old version of them alive.
    pub fn copy_of(&self, tables: &[TableId]) -> Self {
        let empty = vec![Map::default(); self.tables.len()];
        let mut copy = Self { tables: empty, tallies: self.tallies.clone(), recent: RecentKeys::default() };
        tables.iter().for_each(|&table| copy.tables[usize::from(table.0)] = self.table(table).clone());
        copy
    }
}

#[inline]
pub(crate) fn sharing(spec: &TableSpec, value: &[u8]) -> Sharing {
    match spec.placement {
        Placement::Sharded(sharing) => sharing(value),
        Placement::Shared | Placement::Ranges(_) => Sharing::Unique,
    }
}

#[derive(Clone, Default)]
struct Tallies(Vec<Tally>);

impl Tallies {
    fn add(&mut self, spec: &TableSpec, source: Option<u64>, value: &[u8], change: i64) {
        (spec.references)(value, &mut |reference| {
            let (TallyId(tally), target, source) = match reference {
                Reference::Counted(tally, target) => (tally, target, 0),
                Reference::Listed(tally, target) => (tally, target, source.expect("an interned value lists nothing")),
            };
            let tally = usize::from(tally);
            self.0.resize_with(self.0.len().max(tally + 1), Tally::default);
            self.0[tally].add(target, source, change);
        });
    }
}
