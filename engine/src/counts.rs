//! How many keys each table has on all shards together.
//!
//! The counts change in the step that gives a batch its levels, so they are exact at every level and no shard has to be
//! asked. A procedure that checks a capacity needs only to know on which side of the limit a count is. Its batch notes
//! that as an *assumption*, which is checked in the same step. So writers conflict only as they cross the limit.

use std::collections::VecDeque;

use parking_lot::Mutex;
use smallvec::SmallVec;

use crate::{Level, Store, TableId};

/// Keys added, less keys removed.
#[derive(Clone, Default)]
pub(crate) struct CountChanges(SmallVec<[(TableId, i64); 4]>);

impl CountChanges {
    #[inline]
    pub fn add(&mut self, table: TableId, change: i64) {
        match self.0.iter_mut().find(|(known, _)| *known == table) {
            Some((_, sum)) => *sum += change,
            None => self.0.push((table, change)),
        }
    }

    pub fn of(&self, table: TableId) -> i64 {
        self.0.iter().find(|(known, _)| *known == table).map_or(0, |(_, sum)| *sum)
    }

    pub fn clear(&mut self) {
        self.0.clear();
    }
}

/// A batch's results hold if, just before its first level, these tables have from `least` to `most` keys together.
pub(crate) struct CountAssumption {
    tables: SmallVec<[TableId; 8]>,
    /// The count that the batch read, and the level that gave it.
    read: i64,
    pub level: Level,
    least: i64,
    most: i64,
}

impl CountAssumption {
    pub fn is_about(&self, tables: &[TableId]) -> bool {
        self.tables[..] == *tables
    }

    /// Whether the count is at least `bound`, which from now on is assumed.
    pub fn assume_side_of(&mut self, bound: i64) -> bool {
        if self.read >= bound {
            self.least = self.least.max(bound);
        } else {
            self.most = self.most.min(bound - 1);
        }
        self.read >= bound
    }
}

/// Another shard's write has moved a count across a limit since the batch read it.
pub(crate) struct CountConflict;

#[derive(Default)]
pub(crate) struct Counts(Mutex<State>);

#[derive(Default)]
struct State {
    /// By table: the count with all queued writes, and the level that last changed it.
    queued: Vec<(i64, Level)>,
    durable: Vec<i64>,
    durable_level: Level,
    /// What leads from the durable counts to the queued ones, oldest first.
    pending: VecDeque<(Level, TableId, i64)>,
}

impl State {
    fn queued(&self, tables: &[TableId]) -> (i64, Level) {
        let each = tables.iter().map(|table| self.queued[usize::from(table.0)]);
        each.fold((0, 0), |(sum, last), (count, level)| (sum + count, last.max(level)))
    }
}

impl Counts {
    /// Starts again from a store that has every shard's keys, and whose level is durable.
    pub fn recount(&self, store: &Store) {
        let mut durable = vec![0; store.schema.id_limit()];
        store.schema.tables().for_each(|spec| durable[usize::from(spec.id.0)] = store.count(spec.id) as i64);
        let queued = durable.iter().map(|&count| (count, 0)).collect();
        *self.0.lock() = State { queued, durable, durable_level: store.level, pending: VecDeque::new() };
    }

    /// The count with all queued writes, as an assumption that nothing rests on yet.
    pub fn read(&self, tables: &[TableId]) -> CountAssumption {
        let (read, level) = self.0.lock().queued(tables);
        CountAssumption { tables: tables.into(), read, level, least: i64::MIN, most: i64::MAX }
    }

    /// The count with all queued writes, and the level that it depends on.
    pub fn queued(&self, table: TableId) -> (u64, Level) {
        let (count, level) = self.0.lock().queued(&[table]);
        (count as u64, level)
    }

    /// A durable level, and the tables' counts at it.
    pub fn durable(&self, tables: &[TableId]) -> (Level, Vec<u64>) {
        let state = self.0.lock();
        (state.durable_level, tables.iter().map(|table| state.durable[usize::from(table.0)] as u64).collect())
    }

    /// Takes the changes of a batch that ends at `level`, if its assumptions hold. Calls must be in order of level.
    #[inline]
    pub fn change(
        &self,
        level: Level,
        changes: &CountChanges,
        assumptions: &[CountAssumption],
    ) -> Result<(), CountConflict> {
        if changes.0.is_empty() && assumptions.is_empty() {
            return Ok(());
        }
        let state = &mut *self.0.lock();
        if !assumptions.iter().all(|it| (it.least..=it.most).contains(&state.queued(&it.tables).0)) {
            return Err(CountConflict);
        }
        for &(table, change) in changes.0.iter().filter(|(_, change)| *change != 0) {
            let queued = &mut state.queued[usize::from(table.0)];
            *queued = (queued.0 + change, level);
            state.pending.push_back((level, table, change));
        }
        Ok(())
    }

    pub fn note_durable(&self, level: Level) {
        let state = &mut *self.0.lock();
        while let Some((_, table, change)) = state.pending.pop_front_if(|(changed_at, ..)| *changed_at <= level) {
            state.durable[usize::from(table.0)] += change;
        }
        state.durable_level = level;
    }
}
