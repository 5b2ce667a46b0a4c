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
use dialbook_engine::{Baseline, Draft, DraftError, Level, LevelGrouping, Shard, runtime};

use super::error::RequestError;
use crate::registries::write_transaction::WriteTransaction;

/// Retrievals and refused writes don't count towards a transaction's size, but they too have to be remembered.
const MAX_OTHER_STEPS: usize = 10_000;
/// Of all the results that are remembered, which hold whole profiles.
const MAX_SHOWN_BYTES: usize = 64 << 20;
/// How many writes may be run again, in all, to follow SOAP's changes to what the transaction has changed too. Beyond
/// that it keeps its own view of those records, and only the commit compares.
const MAX_REPEATED_WRITES: usize = 100_000;
/// After so many checks have failed, the requests run again with their keys held, which nothing can disturb.
const OPTIMISTIC_COMMITS: usize = 3;
/// Running requests again gives way to the shard's other clients this often.
const SLICE: Duration = Duration::from_micros(500);

pub type StepResult = Result<Vec<Outcome>, subscribers::TransactionError>;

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
    fn from(mut writes: Box<WriteTransaction>) -> Self {
        Self {
            baseline: Baseline::of(&mut writes.draft),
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
    /// The step sees every write that has been acknowledged. Also returns the level that its result depends on.
    pub async fn run(
        &mut self,
        shard: &Shard,
        mut step: Transaction,
        setup: &Setup,
        max_size: usize,
    ) -> Result<(Level, &StepResult), RequestError> {
        let (writes, size) = (step.writes(), self.writes.size);
        if writes && size == max_size
            || self.shown.0.len() - size == MAX_OTHER_STEPS
            || self.shown_bytes > MAX_SHOWN_BYTES
        {
            return Err(RequestError::TxnTooBig);
        }
        // A write's result says nothing of what it replaced, so that is read first.
        if let Some(Command::Update(target, _) | Command::Delete(target)) = step.0.last() {
            step.0.insert(step.0.len() - 1, Command::Read(target.clone()));
        }
        self.catch_up(shard, &step, setup).await;
        let result = self.baseline.run(&mut self.writes.draft, &step, setup);
        let (Ok(outcomes) | Err(subscribers::TransactionError { undone: outcomes, .. })) = &result;
        self.shown_bytes += outcomes.iter().map(Outcome::weight_bytes).sum::<usize>();
        self.writes.size += usize::from(writes && result.is_ok());
        Ok((self.baseline.level(), &self.shown.0.push_mut((step, result)).1))
    }

    pub fn last_result(&self) -> &StepResult {
        &self.shown.0.last().expect("a step has run").1
    }

    /// A transaction with a conflict keeps its draft as it is, which agrees with what it has been shown.
    async fn catch_up(&mut self, shard: &Shard, step: &Transaction, setup: &Setup) {
        if self.has_conflict || self.baseline.fetch_for(shard, &mut self.writes.draft, step, setup).await.is_ok() {
            return;
        }
        self.repeated_writes += self.writes.size;
        if self.repeated_writes <= MAX_REPEATED_WRITES {
            self.has_conflict = self.repeat(Steps::SuccessfulWrites, shard, setup).await.is_err();
        }
    }

    /// Runs steps again on the latest data, and takes that as the draft. If a result differs, it leaves the draft as it
    /// was, and gives the level where it found that.
    async fn repeat(&mut self, steps: Steps, shard: &Shard, setup: &Setup) -> Result<(), Level> {
        let mut draft = Draft::new(shard.snapshot(&tables::ALL).await);
        let (mut baseline, mut slice_start) = (Baseline::of(&mut draft), Instant::now());
        for (step, shown) in &self.shown.0 {
            let is_repeated = steps == Steps::All || step.writes() && shown.is_ok();
            if is_repeated && baseline.run(&mut draft, step, setup) != *shown {
                return Err(baseline.level());
            }
            if slice_start.elapsed() > SLICE {
                runtime::yield_now().await;
                slice_start = Instant::now();
            }
        }
        (self.writes.draft, self.baseline, self.has_run_all) = (draft, baseline, steps == Steps::All);
        Ok(())
    }

    /// Also returns the level that the outcome depends on.
    pub async fn commit(mut self, shard: &Shard, setup: &Setup) -> (Level, Result<(), RequestError>) {
        if self.writes.size == 0 {
            return (self.baseline.level(), Err(RequestError::NoUpdates));
        }
        for attempt in 0..OPTIMISTIC_COMMITS {
            if !self.baseline.can_commit() {
                break;
            } else if (attempt > 0 || !self.has_run_all)
                && let Err(level) = self.repeat(Steps::All, shard, setup).await
            {
                return (level, Err(RequestError::Conflict));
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
