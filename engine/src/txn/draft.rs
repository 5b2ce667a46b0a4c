//! Transactions that stay open over many requests.

use super::journal;
use super::{Access, Journal, KeySet, Procedure, REPEATED_BYTES, Txn, Workspace};
use crate::engine::Common;
use crate::{Generation, Key, Store, Unwritable};

/// A private copy-on-write version of some tables, and the effects made on it.
///
/// It holds no key and costs other transactions nothing. Whoever opens one must keep other writers away from those
/// tables until it is committed or dropped.
pub struct Draft {
    store: Store,
    workspace: Workspace,
    /// The size of the effects when they were last condensed.
    condensed_bytes: usize,
}

impl Draft {
    pub fn new(snapshot: Store) -> Self {
        Self { store: snapshot, workspace: Workspace::default(), condensed_bytes: 0 }
    }

    pub fn run<R: Procedure>(&mut self, procedure: &R, context: &R::Context) -> Result<R::Output, R::Error> {
        let journal = &mut self.workspace.journal;
        if journal.bytes().len() > 2 * self.condensed_bytes + REPEATED_BYTES {
            journal.condense_from(0);
            self.condensed_bytes = journal.bytes().len();
        }
        Txn::new(Access::Whole(&mut self.store), &mut self.workspace).run(procedure, context)
    }

    /// The only generation in which the draft can be committed.
    pub fn generation(&self) -> Generation {
        self.store.generation()
    }

    /// The data as this transaction sees it.
    pub fn view(&mut self) -> &Store {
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
