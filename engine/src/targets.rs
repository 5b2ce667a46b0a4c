//! The targets of one tally on all shards together, for a limit on how many different ones there may be.
//!
//! This works as the [counts of keys](crate::counts) do: it changes in the step that gives a batch its levels, and that
//! step checks what the batch has assumed. It costs time for each write and memory for each target, so it is kept only
//! on request.

use std::ops::RangeInclusive;
use std::sync::OnceLock;

use foldhash::HashMap;
use parking_lot::Mutex;

use crate::counts::CountConflict;
use crate::{Key, Level, Reference, Schema, Store, TallyId};

#[derive(Default)]
pub(crate) struct Targets {
    tally: OnceLock<TallyId>,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// With all queued writes. A target with no references is left out.
    references: HashMap<u64, i64>,
    /// The level that last changed them.
    level: Level,
}

/// What one batch does to the references, and what its results rest on.
#[derive(Default)]
pub(crate) struct TargetChanges {
    /// `None` while no tally is tracked.
    pub tally: Option<TallyId>,
    added: HashMap<u64, i64>,
    assumptions: Vec<Assumption>,
}

/// A batch's results hold if, just before its first level, a quantity is within these bounds.
struct Assumption {
    quantity: Quantity,
    bounds: RangeInclusive<i64>,
}

#[derive(Clone, Copy)]
enum Quantity {
    ReferencesTo(u64),
    Targets,
}

impl State {
    fn amount_of(&self, quantity: Quantity) -> i64 {
        match quantity {
            Quantity::ReferencesTo(target) => self.references.get(&target).copied().unwrap_or(0),
            Quantity::Targets => self.references.len() as i64,
        }
    }

    /// Whether the quantity is at least `bound`, which from now on is assumed.
    fn assume_side_of(&self, quantity: Quantity, bound: i64, assumptions: &mut Vec<Assumption>) -> bool {
        let is_at_least = self.amount_of(quantity) >= bound;
        let bounds = if is_at_least { bound..=i64::MAX } else { i64::MIN..=bound - 1 };
        assumptions.push(Assumption { quantity, bounds });
        is_at_least
    }
}

impl TargetChanges {
    /// Notes that a key's value has changed.
    #[inline]
    pub fn note(&mut self, schema: &Schema, key: Key, old: Option<&[u8]>, new: Option<&[u8]>) {
        let Some(tracked) = self.tally else { return };
        for (value, change) in [(old, -1), (new, 1)] {
            let Some(value) = value else { continue };
            (schema.spec(key.table).references)(value, &mut |reference| {
                let (Reference::Counted(tally, target) | Reference::Listed(tally, target)) = reference;
                if tally == tracked {
                    *self.added.entry(target).or_default() += change;
                }
            });
        }
    }

    #[inline]
    pub fn clear(&mut self) {
        self.added.clear();
        self.assumptions.clear();
    }
}

impl Targets {
    #[inline]
    pub fn tally(&self) -> Option<TallyId> {
        self.tally.get().copied()
    }

    /// The caller has every shard locked.
    pub fn track(&self, tally: TallyId, store: &mut Store) {
        assert_eq!(*self.tally.get_or_init(|| tally), tally, "only one tally is tracked");
        self.recount(store);
    }

    /// Starts again from a store that has every shard's keys.
    pub fn recount(&self, store: &mut Store) {
        let Some(tally) = self.tally() else { return };
        store.settle();
        let references = store.targets(tally).map(|target| (target, store.references(tally, target) as i64)).collect();
        *self.state.lock() = State { references, level: store.level };
    }

    /// Whether anything refers to `target` after the batch's changes so far, and the level that this depends on.
    pub fn is_referred_to(&self, target: u64, batch: &mut TargetChanges) -> (bool, Level) {
        let (state, added) = (self.state.lock(), batch.added.get(&target).copied().unwrap_or(0));
        (state.assume_side_of(Quantity::ReferencesTo(target), 1 - added, &mut batch.assumptions), state.level)
    }

    /// Whether there are more than `limit` targets after the batch's changes so far, and the level that this depends on.
    pub fn are_more_than(&self, limit: u64, batch: &mut TargetChanges) -> (bool, Level) {
        let (state, bound) = (self.state.lock(), i64::try_from(limit).unwrap_or(i64::MAX).saturating_add(1));
        let TargetChanges { added, assumptions, .. } = batch;
        // Far from the limit, it does not matter which of the batch's targets are new.
        let mut growth = added.len() as i64;
        if state.amount_of(Quantity::Targets) + growth >= bound {
            growth = 0;
            for (&target, &change) in added.iter().filter(|(_, change)| **change != 0) {
                let mut is_at_least = |bound| state.assume_side_of(Quantity::ReferencesTo(target), bound, assumptions);
                growth += i64::from(is_at_least(1 - change)) - i64::from(is_at_least(1));
            }
        }
        (state.assume_side_of(Quantity::Targets, bound.saturating_sub(growth), assumptions), state.level)
    }

    /// Fails if another shard's write has changed what the batch read.
    #[inline]
    pub fn check(&self, batch: &TargetChanges) -> Result<(), CountConflict> {
        if batch.assumptions.is_empty() {
            return Ok(());
        }
        let state = self.state.lock();
        let holds = |assumption: &Assumption| assumption.bounds.contains(&state.amount_of(assumption.quantity));
        if batch.assumptions.iter().all(holds) { Ok(()) } else { Err(CountConflict) }
    }

    /// Takes the changes of a batch that ends at `level`. Calls must be in order of level.
    #[inline]
    pub fn change(&self, level: Level, batch: &TargetChanges) {
        if batch.added.is_empty() {
            return;
        }
        let state = &mut *self.state.lock();
        for (&target, &change) in batch.added.iter().filter(|(_, change)| **change != 0) {
            match state.amount_of(Quantity::ReferencesTo(target)) + change {
                0 => state.references.remove(&target),
                references => state.references.insert(target, references),
            };
            state.level = level;
        }
    }
}
