//! Optimistic concurrency control, for a draft that does not lock out other writers.
//!
//! Each batch fetches the keys that it reads again, so its cost does not depend on how much the draft has written. The
//! commit checks that all that was read is unchanged, and applies the draft's effects. It runs no procedure again, and
//! so holds its locks only for as long as it takes to compare and copy.

use std::sync::Arc;

use super::draft::{Fetched, Latest, Need};
use super::read_set::{RangeSet, ReadSet};
use crate::{Draft, Key, KeyRange, KeySet, Level, LevelGrouping, Procedure, Shard, Store, Txn, Unwritable, runtime};

/// What a procedure finds may lead it to further keys, as an alias does to its record.
const MAX_FETCHES: usize = 12;

/// What a draft's procedures have read, and the shared tables under its writes.
pub struct Baseline {
    /// Only its shared tables are used. They are brought up to date range by range, as they are read.
    shared: Store,
    /// The same as of the last fetch, with a level that covers them.
    latest_shared: Store,
    reads: RangeSet,
    /// A procedure has read a count or a tally, which a commit has no way to compare.
    is_incomplete: bool,
    /// Something that a procedure had read has since been fetched with another value.
    is_outdated: bool,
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
    /// For a draft that has just been opened, and is to run procedures only through this.
    pub fn of(draft: &Draft) -> Self {
        let (shared, latest_shared) = (draft.store.clone(), draft.store.clone());
        Self { shared, latest_shared, reads: RangeSet::default(), is_incomplete: false, is_outdated: false }
    }

    /// False if a procedure has read something that a commit has no way to compare.
    pub fn can_commit(&self) -> bool {
        !self.is_incomplete
    }

    /// Fetches the keys that these procedures declare. Each of them then sees every write acknowledged until now.
    pub async fn start_batch<'p, R: Procedure + 'p>(
        &mut self,
        shard: &Shard,
        draft: &mut Draft,
        procedures: impl Iterator<Item = &'p R>,
        context: &R::Context,
    ) {
        let keys = draft.declared_keys(procedures, context);
        // A procedure that needs a key meets the error again.
        _ = self.refresh(shard, draft, &keys, Need::WhatIsCheap).await;
    }

    /// Runs a procedure on the latest data. `upcoming` is the rest of its batch. Fails if it reads something that both
    /// the draft and another transaction have changed, or a count or a tally that may have changed.
    pub async fn run_on_latest<'p, R: Procedure + 'p>(
        &mut self,
        shard: &Shard,
        draft: &mut Draft,
        procedure: &R,
        upcoming: impl Iterator<Item = &'p R> + Clone,
        context: &R::Context,
    ) -> Result<Result<R::Output, R::Error>, DraftError> {
        let (mut required, mut need) = (Vec::new(), Need::WhatIsCheap);
        for _ in 0..MAX_FETCHES {
            let (mut changes, mut has_keys) = (Vec::new(), false);
            let is_latest = |fetched: Option<&Fetched>, reads: &ReadSet| {
                let Some(fetched) = fetched else { return false };
                changes = self.shared_changes(reads);
                has_keys = fetched.has_latest(reads);
                let is_derived_stale = reads.is_incomplete && self.has_shared_changed();
                has_keys && changes.is_empty() && !is_derived_stale && !fetched.needs_more(reads)
            };
            if let Some(result) = draft.run_if(procedure, context, is_latest) {
                self.note_reads(draft);
                return Ok(result);
            } else if !changes.is_empty() {
                self.merge_shared(draft, &changes)?;
                continue;
            }
            let known = required.len();
            for key in draft.keys_read() {
                if !required.contains(&key) {
                    required.push(key);
                }
            }
            // Fetching the same keys again would not help.
            if has_keys || required.len() == known && need == Need::All {
                break;
            }
            let mut keys = required.clone();
            need = draft.look_ahead(upcoming.clone(), context, &mut keys);
            self.refresh(shard, draft, &keys, need).await?;
        }
        Err(DraftError::Outdated)
    }

    /// Runs a procedure on the draft as it is, and fetches only what that has never had.
    pub async fn run_as_is<'p, R: Procedure<Error: From<Unwritable>> + 'p>(
        &mut self,
        shard: &Shard,
        draft: &mut Draft,
        procedure: &R,
        upcoming: impl Iterator<Item = &'p R> + Clone,
        context: &R::Context,
    ) -> Result<R::Output, R::Error> {
        let result = draft.fetch_and_run(shard, procedure, upcoming, context).await;
        self.note_reads(draft);
        result
    }

    /// Runs a procedure on the latest data if that can be done, and otherwise on the draft as it is.
    pub async fn run<'p, R: Procedure<Error: From<Unwritable>> + 'p>(
        &mut self,
        shard: &Shard,
        draft: &mut Draft,
        procedure: &R,
        upcoming: impl Iterator<Item = &'p R> + Clone,
        context: &R::Context,
    ) -> Result<R::Output, R::Error> {
        match self.run_on_latest(shard, draft, procedure, upcoming.clone(), context).await {
            Ok(result) => result,
            Err(DraftError::Unwritable(why)) => Err(why.into()),
            Err(DraftError::Outdated) => self.run_as_is(shard, draft, procedure, upcoming, context).await,
        }
    }

    fn note_reads(&mut self, draft: &Draft) {
        draft.reads.ranges.iter().for_each(|range| self.reads.insert(range.table, range.ids.clone()));
        self.is_incomplete |= draft.reads.is_incomplete || draft.fetched.is_none();
    }

    async fn refresh(&mut self, shard: &Shard, draft: &mut Draft, keys: &[Key], need: Need) -> Result<(), Unwritable> {
        let Latest { values, level, shared, shared_level } = draft.read(shard, keys, need).await?;
        (self.latest_shared.shared, self.latest_shared.level) = (shared, shared_level);
        for (key, value) in (0..values.len()).map(|at| values.get(at)) {
            let original = draft.fetched.as_ref().and_then(|fetched| fetched.original(key));
            self.is_outdated |= original.is_some_and(|original| original != value) && self.reads.contains(key);
            draft.adopt((key, value), level);
        }
        Ok(())
    }

    fn has_shared_changed(&self) -> bool {
        !Arc::ptr_eq(&self.shared.shared, &self.latest_shared.shared)
    }

    /// The entries of shared tables that were read, and that others have changed.
    fn shared_changes(&self, reads: &ReadSet) -> Vec<Key> {
        if !self.has_shared_changed() {
            return Vec::new();
        }
        let ranges = reads.ranges.iter().filter(|range| self.shared.schema.is_shared(range.table));
        ranges.flat_map(|range| differences(&self.shared, &self.latest_shared, self.widened(range))).collect()
    }

    /// An entry of a shared table may stand for the ids after it, so the one before a range is compared too.
    fn widened(&self, KeyRange { table, ids }: &KeyRange) -> KeyRange {
        let first = self.shared.floor(*table, *ids.start()).map_or(*ids.start(), |entry| entry.key);
        KeyRange { table: *table, ids: first..=*ids.end() }
    }

    fn merge_shared(&mut self, draft: &mut Draft, changes: &[Key]) -> Result<(), DraftError> {
        if changes.iter().any(|&key| draft.store.get(key) != self.shared.get(key)) {
            return Err(DraftError::Outdated);
        }
        for &key in changes {
            self.is_outdated |= self.reads.contains(key);
            self.shared.set(key, self.latest_shared.get(key), |_| ());
            draft.store.set(key, self.latest_shared.get(key), |_| ());
        }
        draft.store.level = draft.store.level.max(self.latest_shared.level);
        Ok(())
    }

    /// Makes the draft's writes one transaction. Also gives the level that the outcome rests on.
    pub async fn commit(&self, shard: &Shard, draft: &mut Draft) -> (Level, Result<(), DraftError>) {
        draft.condense();
        let Some(fetched) = draft.fetched.as_ref().filter(|_| !self.is_outdated && self.can_commit()) else {
            return (draft.level(), Err(DraftError::Outdated));
        };
        let (commit, mut executed) = (Commit { baseline: self, draft, fetched }, Vec::new());
        let level = shard.execute(&[commit], shard, LevelGrouping::LevelEach, &mut executed).await;
        // Other shards get their keys back only when this turn ends, and the caller may have a large draft to free.
        runtime::yield_now().await;
        (level.max(draft.level()), executed.remove(0).result)
    }
}

/// The keys in a range that two stores disagree on.
fn differences<'s>(a: &'s Store, b: &'s Store, KeyRange { table, ids }: KeyRange) -> impl Iterator<Item = Key> + 's {
    let keys = a.scan(&[table], ids.clone()).chain(b.scan(&[table], ids)).map(move |(_, entry)| table.key(entry.key));
    keys.filter(|&key| a.get(key) != b.get(key))
}

struct Commit<'a> {
    baseline: &'a Baseline,
    draft: &'a Draft,
    fetched: &'a Fetched,
}

impl Commit<'_> {
    fn is_shared(&self, range: &KeyRange) -> bool {
        self.draft.store.schema.is_shared(range.table)
    }

    fn keys_read(&self) -> impl Iterator<Item = Key> {
        self.baseline.reads.iter().filter(|range| !self.is_shared(range)).map(|range| range.first())
    }

    fn has_shared_changed(&self, txn: &Txn<'_>) -> bool {
        let (earlier, shared) = (&self.baseline.shared, &txn.access.store().shared);
        !Arc::ptr_eq(&earlier.shared, shared) && {
            let now = Store { shared: shared.clone(), ..earlier.clone() };
            let mut ranges = self.baseline.reads.iter().filter(|range| self.is_shared(range));
            ranges.any(|range| differences(earlier, &now, range).next().is_some())
        }
    }
}

impl Procedure for Commit<'_> {
    type Context = Shard;
    type Output = ();
    type Error = DraftError;

    fn declare_keys(&self, _: &Shard, key_set: &mut KeySet) {
        // What was written counts as read too.
        self.keys_read().for_each(|key| key_set.write(key));
        if self.draft.effects().any(|(key, _)| self.draft.store.schema.is_shared(key.table)) {
            key_set.everything();
        }
    }

    fn run(&self, shard: &Shard, txn: &mut Txn<'_>) -> Result<(), DraftError> {
        self.draft.check_generation(shard)?;
        if self.keys_read().any(|key| self.fetched.original(key) != Some(txn.get(key))) || self.has_shared_changed(txn)
        {
            return Err(DraftError::Outdated);
        }
        self.draft.effects().for_each(|(key, value)| txn.set(key, value));
        Ok(())
    }
}
