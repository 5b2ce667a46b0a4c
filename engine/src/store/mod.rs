//! The data in memory.

mod partition;

use std::ops::RangeInclusive;
use std::sync::Arc;

use dialbook_index::{Entry, Intent, Map, Merge};
use smallvec::SmallVec;

pub(crate) use partition::{Partition, sharing};

use crate::{Generation, Key, Level, Schema, TableId, TallyId};

/// Keys that differ only in these low bits, three digits of a number, share a shard. Ordered walks then read long
/// stretches from each.
const NEIGHBOURHOOD_BITS: u32 = 12;
/// Effects are applied this many at a time, so that their cache misses overlap.
const EFFECTS_IN_STEP: usize = 64;

/// The shard that owns `id` in every sharded table. Nothing on disk depends on it.
#[inline]
pub(crate) fn owner(id: u64, shards: usize) -> usize {
    const ODD: u64 = 0x9e37_79b9_7f4a_7c15;
    if shards == 1 {
        return 0;
    }
    let product = u128::from(id >> NEIGHBOURHOOD_BITS) * u128::from(ODD);
    let hash = (product as u64 ^ (product >> 64) as u64).wrapping_mul(ODD);
    ((u128::from(hash) * shards as u128) >> 64) as usize
}

/// Partitions and the shared tables, at one level.
///
/// A shard's store has only its own partition. Locking every shard joins them into one store with all partitions. A
/// snapshot is a copy-on-write clone of that.
#[derive(Clone)]
pub struct Store {
    pub(crate) schema: Arc<Schema>,
    pub(crate) partitions: Vec<Partition>,
    pub(crate) shared: Arc<Partition>,
    pub(crate) level: Level,
    /// Only a snapshot has one.
    pub(crate) generation: Generation,
}

impl Store {
    pub fn empty(schema: Arc<Schema>, shards: usize) -> Self {
        let empty = Partition::new(&schema);
        let partitions = vec![empty.clone(); shards];
        Self { partitions, shared: Arc::new(empty), schema, level: 0, generation: Generation::default() }
    }

    /// Puts the shards' stores together, in order. Their shared tables are one and the same.
    pub(crate) fn join(stores: impl Iterator<Item = Self>) -> Self {
        let join = |mut whole: Self, part: Self| {
            debug_assert!(Arc::ptr_eq(&whole.shared, &part.shared), "the shards have one copy of the shared tables");
            whole.partitions.extend(part.partitions);
            whole.level = whole.level.max(part.level);
            whole
        };
        stores.reduce(join).expect("there is a shard")
    }

    /// A store for each shard.
    pub(crate) fn split(self) -> impl Iterator<Item = Self> {
        let Self { schema, partitions, shared, level, generation } = self;
        let part = move |own| Self {
            schema: schema.clone(),
            partitions: vec![own],
            shared: shared.clone(),
            level,
            generation,
        };
        partitions.into_iter().map(part)
    }

    /// Nothing read here may be shown before this level is durable.
    pub fn level(&self) -> Level {
        self.level
    }

    /// The generation that a snapshot was taken in.
    pub fn generation(&self) -> Generation {
        self.generation
    }

    #[inline]
    pub fn get(&self, key: Key) -> Option<&[u8]> {
        let holders = self.holders(key.table);
        holders[owner(key.id, holders.len())].table(key.table).get(key.id)
    }

    /// The last entry at or before `id`.
    #[inline]
    pub fn floor(&self, table: TableId, id: u64) -> Option<Entry<'_>> {
        self.maps(table).filter_map(|map| map.floor(id)).max_by_key(|entry| entry.key)
    }

    /// The first entry at or after `id`.
    pub fn ceiling(&self, table: TableId, id: u64) -> Option<Entry<'_>> {
        self.maps(table).filter_map(|map| map.iter_from(id).next()).min_by_key(|entry| entry.key)
    }

    /// The entries of several tables in one key order, each with its table.
    pub fn scan<'a>(
        &'a self,
        tables: &[TableId],
        ids: RangeInclusive<u64>,
    ) -> impl Iterator<Item = (TableId, Entry<'a>)> + use<'a> {
        let maps = tables.iter().flat_map(|&table| self.maps(table).map(move |map| (table, map)));
        let (tables, streams): (Vec<_>, Vec<_>) = maps.map(|(table, map)| (table, map.iter_from(*ids.start()))).unzip();
        let entries = Merge::new(streams).take_while(move |(_, entry)| entry.key <= *ids.end());
        entries.map(move |(stream, entry)| (tables[stream], entry))
    }

    pub fn count(&self, table: TableId) -> u64 {
        self.maps(table).map(|map| map.len() as u64).sum()
    }

    pub fn references(&self, tally: TallyId, target: u64) -> u64 {
        self.tallies(tally).flat_map(|tally| tally.sources(target)).map(|(_, count)| count).sum()
    }

    /// The keys whose values list `target`, in no particular order.
    pub fn referrers(&self, tally: TallyId, target: u64) -> impl Iterator<Item = u64> {
        self.tallies(tally).flat_map(move |tally| tally.sources(target)).map(|(source, _)| source)
    }

    /// Whether more than `limit` different targets are referred to.
    pub(crate) fn has_more_targets(&self, tally: TallyId, limit: u64) -> bool {
        // Shards may have targets in common, so the sum is only an upper bound. It is nearly always enough.
        self.tallies(tally).map(|tally| tally.pairs() as u64).sum::<u64>() > limit && {
            let targets = self.tallies(tally).flat_map(|tally| tally.targets());
            targets.collect::<foldhash::HashSet<u64>>().len() as u64 > limit
        }
    }

    /// Sets or removes a key. `replaced` sees the value that it had.
    #[inline]
    pub(crate) fn set(&mut self, key: Key, value: Option<&[u8]>, replaced: impl FnMut(&[u8])) {
        let partition = if self.schema.is_shared(key.table) {
            Arc::make_mut(&mut self.shared)
        } else {
            let owner = owner(key.id, self.partitions.len());
            &mut self.partitions[owner]
        };
        partition.set(self.schema.spec(key.table), key.id, value, replaced);
    }

    /// Sets or removes each key, in order.
    pub(crate) fn apply(&mut self, effects: &[(Key, Option<&[u8]>)]) {
        for effects in effects.chunks(EFFECTS_IN_STEP) {
            self.prefetch(effects.iter().map(|(key, _)| *key), Intent::Write);
            effects.iter().for_each(|&(key, value)| self.set(key, value, |_| ()));
        }
    }

    /// Brings the tallies up to date.
    pub(crate) fn settle(&mut self) {
        for partition in &mut self.partitions {
            self.schema.tables().for_each(|spec| partition.settle(spec));
        }
    }

    /// A settled copy of these tables.
    pub(crate) fn snapshot(&mut self, tables: &[TableId], generation: Generation) -> Self {
        self.settle();
        Self {
            schema: self.schema.clone(),
            partitions: self.partitions.iter().map(|partition| partition.copy_of(tables)).collect(),
            shared: Arc::new(self.shared.copy_of(tables)),
            level: self.level,
            generation,
        }
    }

    /// Brings these keys' index entries into the cache. Shared tables are small, and are skipped.
    pub(crate) fn prefetch(&mut self, keys: impl Iterator<Item = Key>, intent: Intent) {
        let (shards, schema) = (self.partitions.len(), &self.schema);
        let mut rest: SmallVec<[Key; 64]> = keys.filter(|key| !schema.is_shared(key.table)).collect();
        while let [first, _, ..] = rest[..] {
            let holder = owner(first.id, shards);
            let mut ids = SmallVec::<[u64; 64]>::new();
            rest.retain(|key| {
                let is_alike = key.table == first.table && owner(key.id, shards) == holder;
                if is_alike {
                    ids.push(key.id);
                }
                !is_alike
            });
            self.partitions[holder].table_mut(first.table).prefetch(&ids, intent);
        }
    }

    /// Lets a snapshot that is read once and in order release most of what lies before `id`.
    pub(crate) fn forget_before(&mut self, table: TableId, id: u64) {
        self.holders_mut(table).iter_mut().for_each(|partition| partition.table_mut(table).forget_before(id));
    }

    #[inline]
    pub(crate) fn maps(&self, table: TableId) -> impl Iterator<Item = &Map> {
        self.holders(table).iter().map(move |partition| partition.table(table))
    }

    #[inline]
    fn holders(&self, table: TableId) -> &[Partition] {
        if self.schema.is_shared(table) { std::slice::from_ref(&self.shared) } else { &self.partitions }
    }

    pub(crate) fn holders_mut(&mut self, table: TableId) -> &mut [Partition] {
        if self.schema.is_shared(table) {
            std::slice::from_mut(Arc::make_mut(&mut self.shared))
        } else {
            &mut self.partitions
        }
    }

    fn tallies(&self, tally: TallyId) -> impl Iterator<Item = &dialbook_index::Tally> {
        self.partitions.iter().chain([&*self.shared]).filter_map(move |partition| partition.tally(tally))
    }
}
