//! An open write transaction.
//!
//! The write lock keeps other PDBI clients away, but not SOAP. So the commit checks that all that the requests have read
//! is unchanged. If it is not, they run again on the latest data, and nothing is committed if any result differs from
//! what the client was shown. That covers absent keys and ranges too, and makes a commit that succeeds equal to running
//! it all at that moment.

#[cfg(test)]
mod tests;

use std::time::{Duration, Instant};

use dialbook_domain::subscribers::{self, Command, CommitError, Outcome, Replay, Setup, Transaction, tables};
use dialbook_engine::{Baseline, Draft, DraftError, Level, LevelGrouping, Shard, Unwritable, runtime};

use super::error::RequestError;
use crate::registries::write_transaction::WriteTransaction;

/// Retrievals and refused writes don't count towards a transaction's size, but they too have to be remembered.
const MAX_OTHER_STEPS: usize = 10_000;
/// Of all the results that are remembered, which hold whole profiles.
const MAX_SHOWN_BYTES: usize = 64 << 20;
/// Of the records that it keeps in order to compare them. A refused request may read one without showing it.
const MAX_FETCHED_BYTES: usize = 2 * MAX_SHOWN_BYTES;
/// How many writes may be run again, in all, to follow SOAP's changes to what the transaction has changed too. Beyond
/// that it keeps its own view of those records, and only the commit compares.
const MAX_REPEATED_WRITES: usize = 100_000;
/// After so many checks have failed, the requests run again with their keys held, which nothing can disturb.
const OPTIMISTIC_COMMITS: usize = 3;
/// Running requests again gives way to the shard's other clients this often.
const SLICE: Duration = Duration::from_micros(500);
/// Requests that run again fetch their keys this many at a time.
const BATCH_STEPS: usize = 256;

type StepResult = Result<Vec<Outcome>, subscribers::TransactionError>;

pub struct OptimisticTransaction {
    writes: Box<WriteTransaction>,
    baseline: Baseline,
    /// False once the draft has been made anew from the writes alone.
    has_run_all: bool,
    repeated_writes: usize,
    shown: Replay,
    shown_bytes: usize,
    /// Its writes no longer give the same results on the latest data.
    has_conflict: bool,
}

/// Why running steps again has failed.
enum RepeatError {
    /// A result differs, on data of this level.
    Conflict(Level),
    Unwritable(Unwritable),
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Steps {
    All,
    SuccessfulWrites,
}

impl AsRef<WriteTransaction> for OptimisticTransaction {
    fn as_ref(&self) -> &WriteTransaction {
        &self.writes
    }
}

impl From<Box<WriteTransaction>> for OptimisticTransaction {
    fn from(writes: Box<WriteTransaction>) -> Self {
        Self {
            baseline: Baseline::of(&writes.draft),
            writes,
            has_run_all: true,
            repeated_writes: 0,
            shown: Replay::default(),
            shown_bytes: 0,
            has_conflict: false,
        }
    }
}

impl OptimisticTransaction {
    /// Each step sees every write that had been acknowledged when the batch arrived.
    pub async fn run(
        &mut self,
        shard: &Shard,
        steps: impl Iterator<Item = Transaction>,
        setup: &Setup,
        max_size: usize,
    ) -> Vec<Result<Vec<Outcome>, RequestError>> {
        let mut steps = Vec::from_iter(steps.map(reading_first)).into_iter();
        if !self.has_conflict && !self.is_full() {
            self.baseline.start_batch(shard, &mut self.writes.draft, steps.as_slice().iter(), setup).await;
        }
        let mut results = Vec::with_capacity(steps.len());
        while let Some(step) = steps.next() {
            if self.is_full() || step.writes() && self.writes.size == max_size {
                results.push(Err(RequestError::TxnTooBig));
                continue;
            }
            let result = self.run_step(shard, &step, steps.as_slice(), setup).await;
            let (Ok(outcomes) | Err(subscribers::TransactionError { undone: outcomes, .. })) = &result;
            self.shown_bytes += outcomes.iter().map(Outcome::weight_bytes).sum::<usize>();
            self.writes.size += usize::from(step.writes() && result.is_ok());
            results.push(match &result {
                Ok(_) if step.writes() => Ok(Vec::new()),
                Ok(outcomes) => Ok(outcomes.clone()),
                Err(failure) => Err(RequestError::Refused(failure.cause)),
            });
            self.shown.0.push((step, result));
        }
        results
    }

    fn is_full(&self) -> bool {
        self.shown.0.len() - self.writes.size == MAX_OTHER_STEPS
            || self.shown_bytes > MAX_SHOWN_BYTES
            || self.writes.draft.fetched_bytes() > MAX_FETCHED_BYTES
    }

    /// A transaction with a conflict keeps its draft as it is, which agrees with what it has been shown.
    async fn run_step(
        &mut self,
        shard: &Shard,
        step: &Transaction,
        upcoming: &[Transaction],
        setup: &Setup,
    ) -> StepResult {
        if !self.has_conflict {
            match self.baseline.run_on_latest(shard, &mut self.writes.draft, step, upcoming.iter(), setup).await {
                Ok(result) => return result,
                Err(DraftError::Unwritable(why)) => return Err(why.into()),
                Err(DraftError::Outdated) => self.repeated_writes += self.writes.size,
            }
            if self.repeated_writes <= MAX_REPEATED_WRITES {
                match self.repeat(Steps::SuccessfulWrites, shard, setup).await {
                    Ok(()) => {
                        return self.baseline.run(shard, &mut self.writes.draft, step, upcoming.iter(), setup).await;
                    }
                    Err(RepeatError::Conflict(_)) => self.has_conflict = true,
                    Err(RepeatError::Unwritable(why)) => return Err(why.into()),
                }
            }
        }
        self.baseline.run_as_is(shard, &mut self.writes.draft, step, upcoming.iter(), setup).await
    }

    /// Runs steps again on the latest data, and takes that as the draft. If it fails, it leaves the draft as it was.
    async fn repeat(&mut self, steps: Steps, shard: &Shard, setup: &Setup) -> Result<(), RepeatError> {
        let mut draft = Draft::open(shard, &tables::ALL).await.map_err(RepeatError::Unwritable)?;
        let (mut baseline, mut slice_start) = (Baseline::of(&draft), Instant::now());
        let is_repeated =
            |(step, shown): &&(Transaction, StepResult)| steps == Steps::All || step.writes() && shown.is_ok();
        for batch in self.shown.0.chunks(BATCH_STEPS) {
            let mut upcoming = batch.iter().filter(is_repeated).map(|(step, _)| step);
            baseline.start_batch(shard, &mut draft, upcoming.clone(), setup).await;
            for (step, shown) in batch.iter().filter(is_repeated) {
                upcoming.next();
                if baseline.run(shard, &mut draft, step, upcoming.clone(), setup).await != *shown {
                    self.writes.draft.check_generation(shard).map_err(RepeatError::Unwritable)?;
                    return Err(RepeatError::Conflict(draft.level()));
                }
                if slice_start.elapsed() > SLICE {
                    runtime::yield_now().await;
                    slice_start = Instant::now();
                }
            }
        }
        self.writes.draft.check_generation(shard).map_err(RepeatError::Unwritable)?;
        (self.writes.draft, self.baseline, self.has_run_all) = (draft, baseline, steps == Steps::All);
        Ok(())
    }

    /// Also returns the level that the outcome depends on.
    pub async fn commit(mut self, shard: &Shard, setup: &Setup) -> (Level, Result<(), RequestError>) {
        if let Err(why) = self.writes.draft.check_generation(shard) {
            return (0, Err(why.into()));
        } else if self.writes.size == 0 {
            return (self.writes.draft.level(), Err(RequestError::NoUpdates));
        }
        for attempt in 0..OPTIMISTIC_COMMITS {
            if !self.baseline.can_commit() {
                break;
            } else if attempt > 0 || !self.has_run_all {
                match self.repeat(Steps::All, shard, setup).await {
                    Ok(()) => {}
                    Err(RepeatError::Conflict(level)) => return (level, Err(RequestError::Conflict)),
                    Err(RepeatError::Unwritable(why)) => return (0, Err(why.into())),
                }
            }
            match self.baseline.commit(shard, &mut self.writes.draft).await {
                (level, Ok(())) => return (level, Ok(())),
                (level, Err(DraftError::Unwritable(why))) => return (level, Err(why.into())),
                (_, Err(DraftError::Outdated)) => {}
            }
        }
        drop(self.baseline);
        let (_guard, mut executed) = (self.writes.into_guard(), Vec::new());
        let level = shard.execute(&[self.shown], setup, LevelGrouping::LevelEach, &mut executed).await;
        let failure = |cause| match cause {
            CommitError::Conflict(_) => RequestError::Conflict,
            CommitError::Unwritable(why) => why.into(),
        };
        (level, executed.remove(0).result.map_err(failure))
    }
}

/// A write's result says nothing of what it replaced, so that is read first.
fn reading_first(mut step: Transaction) -> Transaction {
    if let Some(Command::Update(target, _) | Command::Delete(target)) = step.0.last() {
        step.0.insert(step.0.len() - 1, Command::Read(target.clone()));
    }
    step
}
