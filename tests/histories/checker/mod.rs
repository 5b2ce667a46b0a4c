//! Whether a history is strictly serialisable. Nothing here knows of servers or protocols.
//!
//! It is, if its committed transactions can be put in one order in which each reads the latest writes, follows all that
//! ended before it began, and follows those that its own client sent first. No value may be written twice, so that a
//! read names the write that it saw.

mod history;
mod search;
mod tests;

use std::collections::{BTreeMap, HashMap, HashSet};

pub use history::{Access, INITIAL, Key, Outcome, Transaction, Value};
use search::{Search, Summary};

#[derive(Debug, PartialEq, Eq)]
pub enum Anomaly {
    /// It read a value that was rolled back, overwritten before its commit, or never written.
    DirtyRead(Transaction),
    /// It read something other than what it had itself read or written before.
    Inconsistent(Transaction),
    /// No order exists. Where the longest attempt stuck, these were the values and each client's next transaction.
    NoOrder { values: BTreeMap<Key, Value>, next: Vec<Transaction> },
}

/// `clients` has each client's transactions in the order that it sent them.
pub fn check(clients: &[Vec<Transaction>]) -> Result<(), Anomaly> {
    let summaries: Vec<Vec<_>> = clients.iter().map(|own| own.iter().map(Summary::of).collect()).collect();
    check_reads(summaries.iter().flatten())?;

    // An unanswered transaction may or may not have happened. It did if any of its writes was seen, and otherwise
    // leaving it out can spoil no order.
    let seen: HashSet<_> = summaries.iter().flatten().flat_map(|one| one.reads.iter().copied()).collect();
    let has_happened = |one: &Summary<'_>| match one.whole.outcome {
        Outcome::Committed => true,
        Outcome::Aborted => false,
        Outcome::Unanswered => one.writes.iter().any(|write| seen.contains(write)),
    };
    let queues: Vec<Vec<_>> = summaries.into_iter().map(|own| own.into_iter().filter(has_happened).collect()).collect();
    if let Some(one) = queues.iter().flatten().find(|one| !one.is_consistent) {
        return Err(Anomaly::Inconsistent(one.whole.clone()));
    }
    Search::new(&queues).run()
}

/// This holds even for a reader that did not commit.
fn check_reads<'a>(mut all: impl Iterator<Item = &'a Summary<'a>> + Clone) -> Result<(), Anomaly> {
    let mut outcomes = HashMap::new();
    for one in all.clone() {
        for &write in &one.writes {
            let is_new = outcomes.insert(write, one.whole.outcome).is_none() && write.1 != INITIAL;
            assert!(is_new, "{write:?} is written twice, so the history can't be checked");
        }
    }
    let is_dirty =
        |read: &(Key, Value)| read.1 != INITIAL && outcomes.get(read).is_none_or(|&it| it == Outcome::Aborted);
    all.find(|one| one.reads.iter().any(is_dirty)).map_or(Ok(()), |one| Err(Anomaly::DirtyRead(one.whole.clone())))
}
