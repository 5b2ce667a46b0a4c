//! What the store should hold at each level: a plain map, with one transaction after another applied to it.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::rc::Rc;

use super::workload::{Data, Operation, OperationError, TABLES, TALLY, TARGETS, extent, target};
use crate::{Executed, Key, Level, Store, TableId};

type State = BTreeMap<(u8, u64), Rc<[u8]>>;

impl Data for State {
    fn read(&self, key: Key) -> Option<&[u8]> {
        self.get(&(key.table.0, key.id)).map(|value| &**value)
    }

    fn write(&mut self, key: Key, value: Option<Rc<[u8]>>) {
        self.remove(&(key.table.0, key.id));
        self.extend(value.map(|value| ((key.table.0, key.id), value)));
    }

    fn any_in(&self, table: TableId, ids: RangeInclusive<u64>) -> bool {
        let mut extents =
            self.range((table.0, 0)..=(table.0, *ids.end())).map(|(key, it)| extent(table.key(key.1), it));
        extents.any(|extent| extent.end() >= ids.start())
    }

    fn has_at_least(&self, table: TableId, count: u64) -> bool {
        self.keys().filter(|key| key.0 == table.0).count() as u64 >= count
    }
}

/// An operation that the engine ran.
pub struct Observation {
    pub operation: Operation,
    pub executed: Executed<Operation>,
    /// What was durable when its batch returned, together with what the operation depends on: the most that its reply
    /// may show.
    pub not_after: Level,
}

/// A batch that the engine ran.
pub struct Batch {
    pub observations: Vec<Observation>,
    /// What had been acknowledged when it was sent.
    pub not_before: Level,
    /// Levels were undone while it ran, so its later operations may not see its earlier ones.
    pub spans_rollback: bool,
}

pub struct Model {
    /// By level.
    states: Vec<State>,
    pub acknowledged: Level,
}

impl Default for Model {
    fn default() -> Self {
        Self { states: vec![State::new()], acknowledged: 0 }
    }
}

impl Model {
    /// Checks a recovered store. It is about to be shown, and the levels above it are gone.
    pub fn restart_from(&mut self, store: &Store) {
        let level = store.level();
        assert!(level >= self.acknowledged, "level {} was acknowledged, and {level} recovered", self.acknowledged);
        self.check(store);
        self.states.truncate(level as usize + 1);
        self.acknowledged = level;
    }

    pub fn check(&self, store: &Store) {
        let expected = self.states.get(store.level() as usize).expect("a store's level was once reached");
        let stored = TABLES.iter().flat_map(|&table| store.scan(&[table], 0..=u64::MAX));
        let stored = stored.map(|(table, entry)| ((table.0, entry.key), entry.value));
        assert!(
            stored.eq(expected.iter().map(|(key, value)| (*key, &**value))),
            "wrong data at level {}",
            store.level()
        );
        let mut settled = store.clone();
        settled.settle();
        for counted in 0..TARGETS {
            let count = expected.values().filter(|value| target(value) == counted).count();
            assert_eq!(settled.references(TALLY, counted), count as u64, "wrong tally at level {}", store.level());
        }
    }

    /// Checks that the operations of a boot were strictly serialisable in the order of their levels, and that each batch
    /// equals its operations run one by one.
    pub fn replay(&mut self, batches: &[Batch]) {
        let mut writes = Vec::from_iter(batches.iter().flat_map(|batch| &batch.observations));
        writes.retain(|write| write.executed.level.is_some());
        writes.sort_by_key(|write| write.executed.level);
        for Observation { operation, executed, .. } in writes {
            let level = self.states.len() as Level;
            assert_eq!(executed.level, Some(level), "levels have a gap, or one is taken twice");
            let mut state = self.states[level as usize - 1].clone();
            assert_eq!(operation.apply(&mut state), executed.result, "level {level} read what was not there");
            self.states.push(state);
        }
        batches.iter().for_each(|batch| self.check_order(batch));
    }

    fn check_order(&self, Batch { observations, not_before, spans_rollback }: &Batch) {
        // Replies leave in order, so each has waited for all that those before it did.
        let (mut earliest, mut latest) = (*not_before, *not_before);
        for Observation { operation, executed: Executed { result, level, .. }, not_after } in observations {
            latest = latest.max(*not_after);
            earliest = if *spans_rollback { *not_before } else { earliest };
            if let Some(level) = *level {
                assert!(earliest < level && level <= latest, "level {level} is out of its time");
                earliest = level;
            } else if !matches!(result, Err(OperationError::Unwritable(_))) {
                let fits = |level: &Level| operation.apply(&mut self.states[*level as usize].clone()) == *result;
                earliest = (earliest..=latest)
                    .find(fits)
                    .unwrap_or_else(|| panic!("{operation:?} fits no level from {earliest} to {latest}"));
            }
        }
    }
}
