//! What the store should hold at each level: a plain map, with one transaction after another applied to it.

use std::collections::BTreeMap;
use std::rc::Rc;

use super::workload::{Data, Operation, OperationError, TABLES, TALLY, TARGETS, target};
use crate::{Executed, Key, Level, Store};

type State = BTreeMap<(u8, u64), Rc<[u8]>>;

impl Data for State {
    fn read(&self, key: Key) -> Option<&[u8]> {
        self.get(&(key.table.0, key.id)).map(|value| &**value)
    }

    fn write(&mut self, key: Key, value: Option<Rc<[u8]>>) {
        self.remove(&(key.table.0, key.id));
        self.extend(value.map(|value| ((key.table.0, key.id), value)));
    }
}

/// An operation that the engine ran.
pub struct Observation {
    pub operation: Operation,
    pub executed: Executed<Operation>,
    /// What had been acknowledged when it was sent.
    pub not_before: Level,
    /// The level that its reply waited for.
    pub not_after: Level,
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

    /// Checks that the operations of a boot were strictly serialisable in the order of their levels.
    pub fn replay(&mut self, mut observations: Vec<Observation>) {
        observations.sort_by_key(|observation| observation.executed.level.unwrap_or(Level::MAX));
        for Observation { operation, executed: Executed { result, level }, not_before, not_after } in observations {
            if let Some(level) = level {
                assert_eq!(level, self.states.len() as Level, "levels have a gap, or one is taken twice");
                assert!(not_before < level && level <= not_after, "level {level} is out of its time");
                let mut state = self.states[level as usize - 1].clone();
                assert_eq!(operation.apply(&mut state), result, "level {level} read what was not there");
                self.states.push(state);
            } else if !matches!(result, Err(OperationError::Unwritable(_))) {
                // What was acknowledged for other keys need not be waited for, so that end can be the lower.
                let mut possible = self.states[not_before as usize..=not_after.max(not_before) as usize].iter();
                assert!(possible.any(|state| operation.apply(&mut state.clone()) == result), "a read fits no level");
            }
        }
    }
}
