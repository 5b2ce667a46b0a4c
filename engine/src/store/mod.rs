//! The data in memory.

mod partition;
mod recent_keys;
mod recent_ranges;
mod summary;

use std::ops::RangeInclusive;
use std::sync::Arc;

use arrayvec::ArrayVec;
use dialbook_index::{Entry, Intent, Map, Merge};

pub(crate) use partition::{Partition, sharing};
use recent_keys::RecentKeys;
use recent_ranges::RecentRanges;
use summary::KeySummary;

use crate::{Generation, Key, KeyRange, Level, Schema, TableId, TallyId};

/// Keys that differ only in these low bits, three digits of a number, share a shard. Ordered walks then read long
/// stretches from each.
const NEIGHBOURHOOD_BITS: u32 = 12;
/// A range over more neighbourhoods than this is taken to have keys on every shard.
const MAX_NEIGHBOURHOODS: u64 = 4;
/// The multiplier of Fibonacci hashing.
const ODD: u64 = 0x9e37_79b9_7f4a_7c15;

/// The shard that owns `id` in every sharded table. Nothing on disk depends on it.
#[inline]
pub(crate) fn owner(id: u64, shards: usize) -> usize {
    if shards == 1 {
        return 0;
    }
    let product = u128::from(id >> NEIGHBOURHOOD_BITS) * u128::from(ODD);
    let hash = (product as u64 ^ (product >> 64) as u64).wrapping_mul(ODD);
    ((u128::from(hash) * shards as u128) >> 64) as usize
}

/// The shards that may own some of `ids`, possibly repeated.
pub(crate) fn owners(ids: &RangeInclusive<u64>, shards: usize) -> impl Iterator<Item = usize> + Clone + use<> {
    let (first, last) = (ids.start() >> NEIGHBOURHOOD_BITS, ids.end() >> NEIGHBOURHOOD_BITS);
    let (neighbourhoods, all) = if last - first < MAX_NEIGHBOURHOODS { (last - first + 1, 0) } else { (0, shards) };
    (first..first + neighbourhoods).map(move |it| owner(it << NEIGHBOURHOOD_BITS, shards)).chain(0..all)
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
    pub(crate) recent_ranges: Arc<RecentRanges>,
    /// Of the keys of all shards.
    pub(crate) summary: Arc<KeySummary>,
    pub(crate) level: Level,
    /// Only a snapshot has one.
    pub(crate) generation: Generation,
}

impl Store {
    /// Keys are prefetched this many at a time, so that their cache misses overlap.
    pub(crate) const KEYS_IN_STEP: usize = 64;

    pub fn empty(schema: Arc<Schema>, shards: usize) -> Self {
        let empty = Partition::new(&schema);
        Self {
            partitions: vec![empty.clone(); shards],
            shared: Arc::new(empty),
            recent_ranges: Arc::default(),
            summary: Arc::new(KeySummary::new(&schema)),
            schema,
            level: 0,
            generation: Generation::default(),
        }
    }

    /// The same in all but its partitions.
    pub(crate) fn with_partitions(&self, partitions: Vec<Partition>) -> Self {
        Self {
            schema: self.schema.clone(),
            partitions,
            shared: self.shared.clone(),
            recent_ranges: self.recent_ranges.clone(),
            summary: self.summary.clone(),
            level: self.level,
            generation: self.generation,
        }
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
    pub(crate) fn split(mut self) -> impl Iterator<Item = Self> {
        std::mem::take(&mut self.partitions).into_iter().map(move |own| self.with_partitions(vec![own]))
    }

    /// Nothing read here may be shown before this level is durable.
    pub fn level(&self) -> Level {
        self.level
    }

    /// The generation that a snapshot was taken in.
    pub fn generation(&self) -> Generation {
        self.generation
    }

    #[inline(always)]
    pub fn get(&self, key: Key) -> Option<&[u8]> {
        let holders = self.holders(key.table);
        holders[owner(key.id, holders.len())].table(key.table).get(key.id)
    }

    /// The last entry at or before `id`.
    #[inline]
    pub fn floor(&self, table: TableId, id: u64) -> Option<Entry<'_>> {
        match self.holders(table) {
            [only] => only.table(table).floor(id),
            _ => self.maps(table).filter_map(|map| map.floor(id)).max_by_key(|entry| entry.key),
        }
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
            self.targets(tally).collect::<foldhash::HashSet<u64>>().len() as u64 > limit
        }
    }

    /// The targets that are referred to, possibly repeated.
    pub(crate) fn targets(&self, tally: TallyId) -> impl Iterator<Item = u64> {
        self.tallies(tally).flat_map(|tally| tally.targets())
    }

    /// Sets or removes a key. `replaced` sees the value that it had.
    #[inline]
    pub(crate) fn set(&mut self, key: Key, value: Option<&[u8]>, replaced: impl FnMut(&[u8])) {
        let partition = if self.schema.is_shared(key.table) {
            Arc::make_mut(&mut self.shared)
        } else {
            if value.is_some() {
                self.summary.note(key);
            }
            let owner = owner(key.id, self.partitions.len());
            &mut self.partitions[owner]
        };
        partition.set(self.schema.spec(key.table), key.id, value, replaced);
    }

    /// Sets or removes each key, in order.
    pub(crate) fn apply(&mut self, effects: &[(Key, Option<&[u8]>)]) {
        for effects in effects.chunks(Self::KEYS_IN_STEP) {
            self.prefetch(effects.iter().map(|(key, _)| *key), Intent::Write);
            effects.iter().for_each(|&(key, value)| self.set(key, value, |_| ()));
        }
    }

    /// Notes that a write with this value, old or new, has taken `level`.
    #[inline]
    pub(crate) fn note_write(&mut self, key: Key, value: Option<&[u8]>, level: Level) {
        if self.schema.is_shared(key.table) {
            Arc::make_mut(&mut self.recent_ranges).note(key.table, self.schema.extent(key, value), level);
        } else {
            let owner = owner(key.id, self.partitions.len());
            self.partitions[owner].recent.note(key, value.is_none(), level);
        }
    }

    /// For one shard's store: makes it ready for the two questions below, and returns whether either may give a level.
    #[inline]
    pub(crate) fn prepare_recent_writes(&mut self, since: Level) -> bool {
        self.partitions[0].recent.prepare(since)
    }

    /// If this shard's `key` may have been written above `since`, a level that covers its last write. Otherwise 0.
    #[inline]
    pub(crate) fn written_after(&self, key: Key, since: Level) -> Level {
        self.partitions[0].recent.written_after(key, since)
    }

    /// The same for the removal of any of this shard's keys in `range`.
    pub(crate) fn removed_after(&self, range: &KeyRange, since: Level) -> Level {
        self.partitions[0].recent.removed_after(range.table, &range.ids, since)
    }

    /// Lets go of what it need not remember about writes that are durable.
    #[inline]
    pub(crate) fn forget_old_writes(&mut self, durable: Level) {
        self.partitions.iter_mut().for_each(|partition| partition.recent.forget_old(durable));
    }

    /// The same for the shared tables, with every shard locked.
    pub(crate) fn forget_old_ranges(&mut self, durable: Level) {
        Arc::get_mut(&mut self.recent_ranges).into_iter().for_each(|ranges| ranges.forget_old(durable));
    }

    /// For the end of a generation, after which levels may be given out again.
    pub(crate) fn forget_all_writes(&mut self) {
        self.partitions.iter_mut().for_each(|partition| partition.recent = RecentKeys::default());
        self.recent_ranges = Arc::default();
    }

    /// Adds the keys of tables that were built whole to the summary.
    pub(crate) fn summarise(&self) {
        for spec in self.schema.tables().filter(|spec| !self.schema.is_shared(spec.id)) {
            self.maps(spec.id).for_each(|map| self.summary.note_all(spec.id, map));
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
        let partitions = self.partitions.iter().map(|partition| partition.copy_of(tables)).collect();
        let shared = Arc::new(self.shared.copy_of(tables));
        Self { shared, recent_ranges: Arc::default(), generation, ..self.with_partitions(partitions) }
    }

    /// Brings these keys' index entries into the cache. Shared tables are small, and are skipped.
    pub(crate) fn prefetch(&mut self, keys: impl Iterator<Item = Key>, intent: Intent) {
        /// Keys are sorted into tables and partitions this many at a time, on the stack.
        const AT_ONCE: usize = 256;
        let (shards, schema) = (self.partitions.len(), &self.schema);
        let (mut keys, mut rest) = (keys.filter(|key| !schema.is_shared(key.table)), ArrayVec::<Key, AT_ONCE>::new());
        loop {
            rest.extend(keys.by_ref().take(rest.remaining_capacity()));
            let [first, _, ..] = rest[..] else { return };
            let (holder, mut ids) = (owner(first.id, shards), ArrayVec::<u64, AT_ONCE>::new());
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
