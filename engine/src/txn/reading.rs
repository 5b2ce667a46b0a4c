//! What a procedure can read.
//!
//! Single keys, the shared tables, [`Txn::any_in`] and [`Txn::has_at_least`] hold no shard. All else that concerns a
//! sharded table holds every shard.

use std::ops::RangeInclusive;

use dialbook_index::Entry;

use super::{Access, Txn};
use crate::targets::{TargetChanges, Targets};
use crate::{Key, KeyRange, Level, Store, TableId, TallyId};

impl Txn<'_> {
    #[inline]
    pub fn get(&self, key: Key) -> Option<&[u8]> {
        self.note_read(key.table, key.id..=key.id);
        let value = match &self.access {
            Access::Whole(store) => store.get(key),
            Access::Keys(view) => view.get(key).unwrap_or_else(|| {
                self.miss(key);
                None
            }),
        };
        self.read_bytes.update(|bytes| bytes + value.map_or(0, <[u8]>::len));
        value
    }

    /// The last entry at or before `id`.
    #[inline]
    pub fn floor(&self, table: TableId, id: u64) -> Option<Entry<'_>> {
        let found = self.all_of(table)?.floor(table, id);
        self.note_search(table, found.map_or(0, |entry| entry.key)..=id);
        found
    }

    /// The first entry at or after `id`.
    pub fn ceiling(&self, table: TableId, id: u64) -> Option<Entry<'_>> {
        let found = self.all_of(table)?.ceiling(table, id);
        self.note_search(table, id..=found.map_or(u64::MAX, |entry| entry.key));
        found
    }

    /// The entry of a table of [ranges](crate::Placement::Ranges) that stands for `id`. Unlike [`Self::floor`], it does not
    /// wait for writes to the range before.
    #[inline]
    pub fn covering(&self, table: TableId, id: u64) -> Option<Entry<'_>> {
        self.last_overlapping(table, id..=id)
    }

    /// Whether the table has an entry for any of `ids`.
    #[inline]
    pub fn any_in(&self, table: TableId, ids: RangeInclusive<u64>) -> bool {
        let store = self.access.store();
        if store.schema.is_shared(table) {
            return self.last_overlapping(table, ids).is_some();
        }
        self.note_read(table, ids.clone());
        if !store.summary.may_have(table, &ids) {
            return false;
        }
        match &self.access {
            Access::Whole(store) => store.ceiling(table, *ids.start()).is_some_and(|entry| entry.key <= *ids.end()),
            Access::Keys(view) => {
                let range = KeyRange { table, ids };
                // The copies that a batch has changed are in no owner's answer.
                let answer = if view.writes { None } else { view.has_key_in(&range) };
                answer.unwrap_or_else(|| {
                    self.workspace.missed.borrow_mut().key_set.ranges.push(range);
                    false
                })
            }
        }
    }

    /// Whether the tables have at least `count` keys together, with this procedure's own writes.
    pub fn has_at_least(&self, tables: &[TableId], count: u64) -> bool {
        self.note_derived_read(false);
        let view = match &self.access {
            Access::Whole(store) => {
                return tables.iter().map(|&table| store.count(table) + self.unfetched(table)).sum::<u64>() >= count;
            }
            Access::Keys(view) => view,
        };
        let assumptions = &mut *self.workspace.count_assumptions.borrow_mut();
        let at = assumptions.iter().position(|known| known.is_about(tables)).unwrap_or_else(|| {
            assumptions.push(view.counts.read(tables));
            assumptions.len() - 1
        });
        view.meet(assumptions[at].level);
        let added: i64 = tables.iter().map(|&table| self.workspace.count_changes.of(table)).sum();
        assumptions[at].assume_side_of(i64::try_from(count).unwrap_or(i64::MAX).saturating_sub(added))
    }

    pub fn count(&self, table: TableId) -> u64 {
        self.derived_from(table).map_or(0, |store| store.count(table))
    }

    pub fn references(&mut self, tally: TallyId, target: u64) -> u64 {
        self.settled().map_or(0, |store| store.references(tally, target))
    }

    /// The keys whose values list `target`, in order.
    pub fn referrers(&mut self, tally: TallyId, target: u64) -> Vec<u64> {
        let mut ids: Vec<u64> = self.settled().into_iter().flat_map(|store| store.referrers(tally, target)).collect();
        ids.sort_unstable();
        ids
    }

    /// Of a tally that only the shared `table` adds to: the lowest of `targets` that is referred to, and its first
    /// referrer.
    pub fn first_referrer(&self, table: TableId, tally: TallyId, targets: RangeInclusive<u64>) -> Option<(u64, u64)> {
        let first = self.derived_from(table)?.shared.tally(tally)?.first_from(*targets.start());
        first.filter(|(target, _)| targets.contains(target))
    }

    /// A copy of these tables as the procedure sees them now, for work that is too long to do with every shard locked.
    /// Its level and generation mean nothing: it may be shown when the procedure's result may.
    pub fn snapshot(&mut self, tables: &[TableId]) -> Option<Store> {
        let store = self.settled()?;
        Some(store.snapshot(tables, store.generation))
    }

    /// Whether anything refers to `target`. It holds no shard if the tally is [tracked](crate::Handle::track_targets).
    pub fn is_referred_to(&mut self, tally: TallyId, target: u64) -> bool {
        let tracked = self.ask_tracked(tally, |targets, batch| targets.is_referred_to(target, batch));
        tracked.unwrap_or_else(|| self.references(tally, target) > 0)
    }

    /// Whether more than `limit` different targets are referred to. It too holds no shard if the tally is tracked.
    pub fn has_more_targets(&mut self, tally: TallyId, limit: u64) -> bool {
        let tracked = self.ask_tracked(tally, |targets, batch| targets.are_more_than(limit, batch));
        tracked.unwrap_or_else(|| self.settled().is_some_and(|store| store.has_more_targets(tally, limit)))
    }

    /// `None` unless the tally is tracked, and the batch's assumptions will be checked, as those of one that writes are.
    fn ask_tracked(
        &mut self,
        tally: TallyId,
        ask: impl FnOnce(&Targets, &mut TargetChanges) -> (bool, Level),
    ) -> Option<bool> {
        let (Access::Keys(view), batch) = (&self.access, &mut self.workspace.target_changes) else { return None };
        if !view.writes || batch.tally != Some(tally) {
            return None;
        }
        let (answer, level) = ask(view.targets, batch);
        view.meet(level);
        Some(answer)
    }

    #[inline]
    fn last_overlapping(&self, table: TableId, ids: RangeInclusive<u64>) -> Option<Entry<'_>> {
        let store = self.all_of(table)?;
        let found = store.floor(table, *ids.end());
        self.note_read(table, found.map_or(0, |entry| entry.key)..=*ids.end());
        if let Access::Keys(view) = &self.access {
            view.meet_shared(table, ids.clone());
        }
        found.filter(|entry| store.schema.extent(table.key(entry.key), Some(entry.value)).end() >= ids.start())
    }

    /// Notes a search of a table that is in reach whole, whose result depends on all of `ids`.
    #[inline]
    fn note_search(&self, table: TableId, ids: RangeInclusive<u64>) {
        if let Access::Keys(view) = &self.access {
            view.meet_shared(table, ids.clone());
        }
        self.note_read(table, ids);
    }

    #[inline]
    fn all_of(&self, table: TableId) -> Option<&Store> {
        if let Access::Keys(view) = &self.access
            && !view.home.schema.is_shared(table)
        {
            self.miss_everything();
            return None;
        }
        Some(self.access.store())
    }

    /// How many of a table's keys a draft has not fetched.
    fn unfetched(&self, table: TableId) -> u64 {
        match &self.reads {
            Some(reads) if !self.access.store().schema.is_shared(table) => reads.borrow_mut().read_unfetched(table),
            _ => 0,
        }
    }

    /// The store, for reading something that any write to `table` may change.
    fn derived_from(&self, table: TableId) -> Option<&Store> {
        self.note_derived_read(!self.access.store().schema.is_shared(table));
        if let Access::Keys(view) = &self.access {
            view.meet(view.home.recent_ranges.newest());
        }
        self.all_of(table)
    }

    fn settled(&mut self) -> Option<&mut Store> {
        self.note_derived_read(true);
        if let Access::Keys(_) = self.access {
            self.miss_everything();
        }
        let Access::Whole(store) = &mut self.access else { return None };
        store.settle();
        Some(store)
    }
}

impl Access<'_> {
    /// The store that has the shared tables.
    #[inline]
    pub(super) fn store(&self) -> &Store {
        match self {
            Self::Whole(store) => store,
            Self::Keys(view) => view.home,
        }
    }
}
