//! Commands as the engine runs them.

use dialbook_engine::{KeySet, Procedure, Txn, Unwritable};

use super::{Command, Outcome, Setup, SubscriberError};

/// Commands that each see those before them, and take effect all or not at all.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Transaction(pub Vec<Command>);

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TransactionError {
    /// The outcomes of the commands before the one that failed, which have been rolled back.
    pub undone: Vec<Outcome>,
    pub cause: SubscriberError,
}

impl From<Unwritable> for TransactionError {
    fn from(why: Unwritable) -> Self {
        Self { undone: Vec::new(), cause: SubscriberError::Unwritable(why) }
    }
}

impl Transaction {
    pub fn writes(&self) -> bool {
        self.0.iter().any(Command::writes)
    }

    /// Whether it lists a pool's members, and writes nothing.
    #[inline]
    pub fn is_listing(&self) -> bool {
        self.0.iter().any(|command| matches!(command, Command::ListMembers(..))) && !self.writes()
    }

    pub fn may_grow(&self) -> bool {
        self.0.iter().any(Command::may_grow)
    }
}

impl Procedure for Transaction {
    type Context = Setup;
    type Output = Vec<Outcome>;
    type Error = TransactionError;

    #[inline]
    fn declare_keys(&self, setup: &Setup, key_set: &mut KeySet) {
        self.0.iter().for_each(|command| command.declare_keys(setup, key_set));
    }

    #[inline]
    fn run(&self, setup: &Setup, txn: &mut Txn<'_>) -> Result<Vec<Outcome>, TransactionError> {
        let mut outcomes = Vec::with_capacity(self.0.len());
        for command in &self.0 {
            match command.run(setup, txn) {
                Ok(outcome) => outcomes.push(outcome),
                // This run will be repeated, and may as well find the keys that the other commands lack.
                Err(_) if txn.has_missed() => {}
                Err(cause) => return Err(TransactionError { undone: outcomes, cause }),
            }
        }
        Ok(outcomes)
    }
}

/// The commit of an optimistic transaction, which did not lock out other writers while it was open.
///
/// Its steps ran on a draft, and the client has seen their results. They are now run again on the real data, as one
/// transaction that fails if any result differs. So a successful commit is serialised at this moment. A write's result
/// says nothing of what it overwrote: to detect that conflict too, put a read before it.
#[derive(Debug, Default)]
pub struct Replay(pub Vec<(Transaction, Result<Vec<Outcome>, TransactionError>)>);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CommitError {
    /// Holds the index of the first step whose result has changed.
    Conflict(usize),
    Unwritable(Unwritable),
}

impl From<Unwritable> for CommitError {
    fn from(why: Unwritable) -> Self {
        Self::Unwritable(why)
    }
}

impl Procedure for Replay {
    type Context = Setup;
    type Output = ();
    type Error = CommitError;

    fn declare_keys(&self, setup: &Setup, key_set: &mut KeySet) {
        self.0.iter().for_each(|(step, _)| step.declare_keys(setup, key_set));
    }

    fn run(&self, setup: &Setup, txn: &mut Txn<'_>) -> Result<(), CommitError> {
        let changed = self.0.iter().position(|(step, shown)| txn.attempt(|txn| step.run(setup, txn)) != *shown);
        changed.map_or(Ok(()), |index| Err(CommitError::Conflict(index)))
    }
}
