//! An open write transaction.
//!
//! The write lock keeps other PDBI clients away, but not SOAP. So every request is remembered with the result that its
//! client was shown, and the commit runs them all again on the real data. If any result differs, nothing is committed.
//! That covers absent keys and ranges too, and makes a commit that succeeds equal to running it all at that moment.

use dialbook_domain::subscribers::{self, Command, Outcome, Replay, Setup, Transaction, Uncommitted, tables};
use dialbook_engine::{Draft, Level, Pace, Shard};

use super::failure::Failure;
use crate::overlay::Overlay;

/// Retrievals and refused writes don't count towards a transaction's size, but they too have to be remembered.
const MAX_OTHER_STEPS: usize = 10_000;
/// Of all the results that are remembered, which hold whole profiles.
const MAX_SHOWN_BYTES: usize = 64 << 20;

pub type StepResult = Result<Vec<Outcome>, subscribers::Failure>;

pub struct Writing {
    pub overlay: Box<Overlay>,
    shown: Replay,
    shown_bytes: usize,
    /// Its writes no longer give the same results on the latest data.
    is_undercut: bool,
}

impl AsRef<Overlay> for Writing {
    fn as_ref(&self) -> &Overlay {
        &self.overlay
    }
}

impl Writing {
    pub fn new(overlay: Box<Overlay>) -> Self {
        Self { overlay, shown: Replay::default(), shown_bytes: 0, is_undercut: false }
    }

    /// Moves the draft onto the latest data if a write may have been acknowledged since it was made. A transaction that
    /// is undercut keeps its old draft, which agrees with what it has been shown.
    pub async fn catch_up(&mut self, shard: &Shard, setup: &Setup) {
        if self.is_undercut || shard.durable_level() <= self.overlay.level {
            return;
        }
        let snapshot = shard.snapshot(&tables::ALL).await;
        let (level, mut draft) = (snapshot.level(), Draft::new(snapshot));
        let mut writes = self.shown.0.iter().filter(|(step, result)| step.writes() && result.is_ok());
        self.is_undercut = writes.any(|(step, result)| draft.run(step, setup) != *result);
        if !self.is_undercut {
            (self.overlay.level, self.overlay.draft) = (level, draft);
        }
    }

    pub fn run(&mut self, mut step: Transaction, setup: &Setup, max_size: usize) -> Result<&StepResult, Failure> {
        let (writes, size) = (step.writes(), self.overlay.size);
        if writes && size == max_size
            || self.shown.0.len() - size == MAX_OTHER_STEPS
            || self.shown_bytes > MAX_SHOWN_BYTES
        {
            return Err(Failure::TxnTooBig);
        }
        // A write's result says nothing of what it replaced, so that is read first.
        if let Some(Command::Update(target, _) | Command::Delete(target)) = step.0.last() {
            step.0.insert(step.0.len() - 1, Command::Read(target.clone()));
        }
        let result = self.overlay.draft.run(&step, setup);
        let (Ok(outcomes) | Err(subscribers::Failure { undone: outcomes, .. })) = &result;
        self.shown_bytes += outcomes.iter().map(Outcome::weight_bytes).sum::<usize>();
        self.overlay.size += usize::from(writes && result.is_ok());
        Ok(&self.shown.0.push_mut((step, result)).1)
    }

    /// Also gives the level that the outcome rests on.
    pub async fn commit(self, shard: &Shard, setup: &Setup) -> (Level, Result<(), Failure>) {
        if self.overlay.size == 0 {
            return (self.overlay.level, Err(Failure::NoUpdates));
        }
        let (_guard, mut executed) = (self.overlay.into_guard(), Vec::new());
        let level = shard.execute(&[self.shown], setup, Pace::LevelEach, &mut executed).await;
        let failure = |cause| match cause {
            Uncommitted::Undercut(_) => Failure::Undercut,
            Uncommitted::Unwritable(why) => Failure::Refused(subscribers::Refusal::Unwritable(why)),
        };
        (level, executed.remove(0).result.map_err(failure))
    }
}
