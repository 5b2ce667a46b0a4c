//! Optimistic concurrency control, for a draft that does not lock out other writers.
//!
//! Before a procedure runs on the draft, the keys that it reads are fetched again, so its cost does not depend on how
//! much the draft has written. The commit checks that all that was read is unchanged, and applies the draft's values.
//! It runs no procedure again, and so holds its locks only for as long as it takes to compare and copy.

use std::convert::Infallible;

use super::read_set::ReadSet;
use crate::{Draft, Key, KeyRange, KeySet, Level, LevelGrouping, Procedure, Shard, Store, Txn, Unwritable, runtime};

/// What a procedure finds may lead it to further keys, as an alias does to its record.
const MAX_FETCHES: usize = 8;
/// How many keys and ranges are compared in one turn of the shard. A larger commit locks every shard, which is quicker
/// than locking each key.
const SLICE_RANGES: usize = 1024;

/// The data under a draft's own writes, and the part of it that the draft's procedures have read.
pub struct Baseline {
    data: Store,
    reads: ReadSet,
    /// Something that a procedure had read has since been fetched with another value.
    is_outdated: bool,
    level: Level,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DraftError {
    /// The procedures have to run again on newer data, where they may or may not give the same results.
    Outdated,
    Unwritable(Unwritable),
}

impl From<Unwritable> for DraftError {
    fn from(why: Unwritable) -> Self {
        Self::Unwritable(why)
    }
}

impl Baseline {
    /// For a draft that has run nothing, and is to run procedures only through this.
    pub fn of(draft: &mut Draft) -> Self {
        let data = draft.view().clone();
        Self { level: data.level(), data, reads: ReadSet::default(), is_outdated: false }
    }

    /// Covers all that the draft can show.
    pub fn level(&self) -> Level {
        self.level
    }

    /// False if a procedure has read a count or a tally, which a commit has no way to compare.
    pub fn can_commit(&self) -> bool {
        !self.reads.is_incomplete
    }

    pub fn run<R: Procedure>(
        &mut self,
        draft: &mut Draft,
        procedure: &R,
        context: &R::Context,
    ) -> Result<R::Output, R::Error> {
        let (Ok(tracked) | Err(tracked)) = draft.run(&Tracked { procedure, is_dry_run: false }, context);
        draft.forget_effects();
        self.reads.absorb(&tracked.reads);
        tracked.result
    }

    /// Refreshes the part of the draft that `procedure` will read. Fails if another transaction has changed a key there that
    /// the draft has changed too, or if the procedure reads a count or a tally.
    pub async fn fetch_for<R: Procedure>(
        &mut self,
        shard: &Shard,
        draft: &mut Draft,
        procedure: &R,
        context: &R::Context,
    ) -> Result<(), DraftError> {
        if shard.durable_level() <= self.data.level() {
            return Ok(());
        } else if shard.generation() != draft.generation() {
            return Err(DraftError::Outdated);
        }
        let mut fetched = ReadSet::default();
        for _ in 0..MAX_FETCHES {
            let (Ok(tracked) | Err(tracked)) = draft.run(&Tracked { procedure, is_dry_run: true }, context);
            if tracked.reads.is_incomplete {
                return Err(DraftError::Outdated);
            } else if tracked.reads == fetched {
                break;
            }
            let ranges: Vec<_> = tracked.reads.iter().map(|range| self.widened(range)).collect();
            let (level, changes) = execute(shard, Differences(&ranges), &self.data).await;
            let changes = changes?;
            if changes.0.is_empty() {
                break;
            }
            self.merge_changes(draft, &changes)?;
            (self.level, fetched) = (self.level.max(level), tracked.reads);
        }
        Ok(())
    }

    /// An entry of a shared table may stand for the ids after it, so the one before a range is compared too.
    fn widened(&self, KeyRange { table, ids }: KeyRange) -> KeyRange {
        let before = if self.data.schema.is_shared(table) { self.data.floor(table, *ids.start()) } else { None };
        KeyRange { table, ids: before.map_or(*ids.start(), |entry| entry.key)..=*ids.end() }
    }

    fn merge_changes(&mut self, draft: &mut Draft, changes: &Changes) -> Result<(), DraftError> {
        let own = draft.view();
        if changes.0.iter().any(|(key, _)| own.get(*key) != self.data.get(*key)) {
            return Err(DraftError::Outdated);
        }
        let Ok(()) = draft.run(changes, &());
        for (key, value) in &changes.0 {
            self.is_outdated |= self.reads.contains(*key);
            self.data.set(*key, value.as_deref(), |_| ());
        }
        Ok(())
    }

    /// Makes the draft's writes one transaction. Also gives the level that the outcome rests on.
    pub async fn commit(&self, shard: &Shard, draft: &mut Draft) -> (Level, Result<(), DraftError>) {
        if self.is_outdated || !self.can_commit() {
            return (self.level, Err(DraftError::Outdated));
        }
        let (reads, mut writes) = (Vec::from_iter(self.reads.iter()), Changes::default());
        for (place, slice) in reads.chunks(SLICE_RANGES).enumerate() {
            if place > 0 {
                runtime::yield_now().await;
            }
            match draft.run(&Differences(slice), &self.data) {
                Ok(more) => writes.0.extend(more.0),
                Err(error) => return (self.level, Err(error)),
            }
        }
        let outcome = execute(shard, Commit { reads: Differences(&reads), writes }, &self.data).await;
        if reads.len() > SLICE_RANGES {
            // The other shards go on only when this turn ends, and the caller has a large draft to free.
            runtime::yield_now().await;
        }
        outcome
    }
}

async fn execute<R>(shard: &Shard, procedure: R, baseline: &Store) -> (Level, Result<R::Output, DraftError>)
where
    R: Procedure<Context = Store, Error = DraftError>,
{
    let mut executed = Vec::new();
    let level = shard.execute(&[procedure], baseline, LevelGrouping::LevelEach, &mut executed).await;
    (level, executed.remove(0).result)
}

/// Runs a procedure, and tells what it read.
struct Tracked<'r, R> {
    procedure: &'r R,
    is_dry_run: bool,
}

struct TrackedResult<R: Procedure> {
    result: Result<R::Output, R::Error>,
    reads: ReadSet,
}

impl<R: Procedure> Procedure for Tracked<'_, R> {
    type Context = R::Context;
    type Output = TrackedResult<R>;
    type Error = TrackedResult<R>;

    fn declare_keys(&self, context: &R::Context, key_set: &mut KeySet) {
        self.procedure.declare_keys(context, key_set);
    }

    fn run(&self, context: &R::Context, txn: &mut Txn<'_>) -> Result<TrackedResult<R>, TrackedResult<R>> {
        txn.reads = Some(Box::default());
        let result = self.procedure.run(context, txn);
        let tracked = TrackedResult { result, reads: txn.reads.take().unwrap_or_default().into_inner() };
        if self.is_dry_run || tracked.result.is_err() { Err(tracked) } else { Ok(tracked) }
    }
}

/// New values. `None` removes its key.
#[derive(Default)]
struct Changes(Vec<(Key, Option<Vec<u8>>)>);

impl Procedure for Changes {
    type Context = ();
    type Output = ();
    type Error = Infallible;

    fn declare_keys(&self, (): &(), key_set: &mut KeySet) {
        self.0.iter().for_each(|(key, _)| key_set.write(*key));
    }

    fn run(&self, (): &(), txn: &mut Txn<'_>) -> Result<(), Infallible> {
        self.0.iter().for_each(|(key, value)| txn.set(*key, value.as_deref()));
        Ok(())
    }
}

/// Finds how the data differs from a baseline within these ranges.
struct Differences<'r>(&'r [KeyRange]);

impl Procedure for Differences<'_> {
    type Context = Store;
    type Output = Changes;
    type Error = DraftError;

    fn declare_keys(&self, baseline: &Store, key_set: &mut KeySet) {
        let sharded = self.0.iter().filter(|range| !baseline.schema.is_shared(range.table));
        sharded.for_each(|range| key_set.read(range.table.key(*range.ids.start())));
    }

    fn run(&self, baseline: &Store, txn: &mut Txn<'_>) -> Result<Changes, DraftError> {
        let mut changes = Vec::new();
        let mut compare = |key, value: Option<&[u8]>| {
            if baseline.get(key) != value {
                changes.push((key, value.map(<[u8]>::to_vec)));
            }
        };
        for KeyRange { table, ids } in self.0 {
            if ids.start() == ids.end() {
                let key = table.key(*ids.start());
                compare(key, txn.get(key));
                continue;
            }
            let first = txn.ceiling(*table, *ids.start());
            let present = std::iter::successors(first, |entry| txn.ceiling(*table, entry.key.checked_add(1)?));
            for entry in present.take_while(|entry| ids.contains(&entry.key)) {
                compare(table.key(entry.key), Some(entry.value));
            }
            let earlier = baseline.scan(&[*table], ids.clone()).map(|(_, entry)| table.key(entry.key));
            earlier.filter(|key| txn.get(*key).is_none()).for_each(|key| compare(key, None));
        }
        Ok(Changes(changes))
    }
}

struct Commit<'r> {
    reads: Differences<'r>,
    writes: Changes,
}

impl Procedure for Commit<'_> {
    type Context = Store;
    type Output = ();
    type Error = DraftError;

    fn declare_keys(&self, baseline: &Store, key_set: &mut KeySet) {
        let is_shared = |(key, _): &(Key, _)| baseline.schema.is_shared(key.table);
        if self.reads.0.len() > SLICE_RANGES || self.writes.0.iter().any(is_shared) {
            return key_set.everything();
        }
        self.reads.declare_keys(baseline, key_set);
        self.writes.declare_keys(&(), key_set);
    }

    fn run(&self, baseline: &Store, txn: &mut Txn<'_>) -> Result<(), DraftError> {
        if !self.reads.run(baseline, txn)?.0.is_empty() {
            return Err(DraftError::Outdated);
        }
        let Ok(()) = self.writes.run(&(), txn);
        Ok(())
    }
}
