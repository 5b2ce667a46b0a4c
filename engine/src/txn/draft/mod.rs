//! Transactions that stay open over many requests.

mod fetch;
#[cfg(test)]
mod tests;

use std::cell::RefCell;

pub(super) use fetch::{Fetched, Latest, Need};

use super::{Access, Journal, KeySet, Procedure, REPEATED_BYTES, ReadSet, Txn, Workspace, journal};
use crate::common::Common;
use crate::{Generation, Key, Level, Store, Unwritable};

/// A private version of some tables, and the effects made on it. It is either a whole snapshot, or it is
/// [opened](Self::open) empty and fetches keys as its procedures need them.
///
/// It holds no key and costs other transactions nothing. Whoever opens one must keep other writers away from those
/// tables until it is committed or dropped, or else use a [`Baseline`](crate::Baseline).
pub struct Draft {
    pub(super) store: Store,
    /// `None` if the store is whole.
    pub(super) fetched: Option<Fetched>,
    /// Of the last procedure that [`Self::run_if`] ran.
    pub(super) reads: ReadSet,
    workspace: Workspace,
    /// The size of the effects when they were last condensed.
    condensed_bytes: usize,
}

impl Draft {
    pub fn new(snapshot: Store) -> Self {
        let (reads, workspace) = Default::default();
        Self { store: snapshot, fetched: None, reads, workspace, condensed_bytes: 0 }
    }

    /// For a draft that is whole.
    pub fn run<R: Procedure>(&mut self, procedure: &R, context: &R::Context) -> Result<R::Output, R::Error> {
        assert!(self.fetched.is_none(), "a key that has not been fetched would look absent");
        self.condense_if_due();
        Txn::new(Access::Whole(&mut self.store), &mut self.workspace).run(procedure, context)
    }

    /// Runs a procedure on what the store has, and undoes it unless what it has read is `acceptable`.
    pub(super) fn run_if<R: Procedure>(
        &mut self,
        procedure: &R,
        context: &R::Context,
        acceptable: impl FnOnce(Option<&Fetched>, &ReadSet) -> bool,
    ) -> Option<Result<R::Output, R::Error>> {
        self.condense_if_due();
        self.reads.clear();
        let mut txn = Txn::new(Access::Whole(&mut self.store), &mut self.workspace);
        txn.reads = Some(Box::new(RefCell::new(std::mem::take(&mut self.reads))));
        let result = txn.run(procedure, context);
        self.reads = txn.reads.take().unwrap_or_default().into_inner();
        if acceptable(self.fetched.as_ref(), &self.reads) {
            return Some(result);
        }
        txn.undo_procedure();
        None
    }

    fn condense_if_due(&mut self) {
        if self.workspace.journal.bytes().len() > 2 * self.condensed_bytes + REPEATED_BYTES {
            self.condense();
        }
    }

    /// Keeps only the last effect on each key.
    pub(super) fn condense(&mut self) {
        self.workspace.journal.condense_from(0);
        self.condensed_bytes = self.workspace.journal.bytes().len();
    }

    pub(super) fn effects(&self) -> impl Iterator<Item = (Key, Option<&[u8]>)> {
        journal::effects(self.workspace.journal.bytes())
    }

    /// Covers all that the draft can show.
    pub fn level(&self) -> Level {
        self.store.level()
    }

    /// The only generation in which the draft can be committed.
    pub fn generation(&self) -> Generation {
        self.store.generation()
    }

    /// The data as this transaction sees it, for a draft that is whole.
    pub fn view(&mut self) -> &Store {
        assert!(self.fetched.is_none(), "a key that has not been fetched would look absent");
        self.store.settle();
        &self.store
    }

    /// For a draft that is never to be committed, so that it need not keep what it has done.
    pub fn forget_effects(&mut self) {
        self.workspace.journal.clear();
    }

    /// Drops the private version first, so that applying the effects causes no copy on write.
    pub(crate) fn into_effects(self) -> Effects {
        Effects(self.workspace.journal, self.store.generation())
    }
}

/// The procedure that commits a draft's effects.
pub(crate) struct Effects(Journal, Generation);

impl Effects {
    fn iter(&self) -> impl Iterator<Item = (Key, Option<&[u8]>)> {
        journal::effects(self.0.bytes())
    }
}

impl Procedure for Effects {
    type Context = Common;
    type Output = ();
    type Error = Unwritable;

    fn declare_keys(&self, common: &Common, key_set: &mut KeySet) {
        for (key, _) in self.iter() {
            if common.schema.is_shared(key.table) { key_set.everything() } else { key_set.write(key) }
        }
    }

    fn run(&self, common: &Common, txn: &mut Txn<'_>) -> Result<(), Unwritable> {
        if common.generations.current() != self.1 && !self.0.bytes().is_empty() {
            return Err(common
                .log_space
                .error()
                .or(common.generations.write_restriction())
                .unwrap_or(Unwritable::Standby));
        }
        self.iter().for_each(|(key, value)| txn.set(key, value));
        Ok(())
    }
}
