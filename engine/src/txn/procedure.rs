//! What the engine runs.

use dialbook_index::Intent;

use crate::{Key, Txn};

/// One transaction, as a synchronous function that knows nothing of shards.
pub trait Procedure {
    /// What the procedures of a batch have in common, such as settings.
    type Context: ?Sized;
    type Output;
    type Error;

    /// Declares the keys that `run` will probably touch. Leaving one out costs only a retry.
    fn declare_keys(&self, context: &Self::Context, key_set: &mut KeySet);

    /// Called with the keys locked, just before `run`. False ends the batch before this procedure.
    fn is_admitted(&self, _context: &Self::Context) -> bool {
        true
    }

    /// An error undoes all that was written.
    ///
    /// It may be called more than once. A key that is not locked looks absent, and the result is then discarded. So it
    /// must have no effects but through `txn`, and must not rely on consistency between keys to terminate or to avoid a
    /// panic.
    fn run(&self, context: &Self::Context, txn: &mut Txn<'_>) -> Result<Self::Output, Self::Error>;
}

/// The keys that a batch needs to lock.
#[derive(Default)]
pub struct KeySet {
    pub(crate) keys: Vec<Key>,
    pub(crate) writes: bool,
    pub(crate) is_whole: bool,
}

impl KeySet {
    /// Names a key of a sharded table. Shared tables can always be read.
    #[inline]
    pub fn read(&mut self, key: Key) {
        self.keys.push(key);
    }

    #[inline]
    pub fn write(&mut self, key: Key) {
        self.keys.push(key);
        self.writes = true;
    }

    /// Asks for every shard: to write to a shared table, or to count or walk a sharded one.
    #[inline]
    pub fn everything(&mut self) {
        self.is_whole = true;
    }

    pub(crate) fn intent(&self) -> Intent {
        if self.writes { Intent::Write } else { Intent::Read }
    }

    pub(crate) fn absorb(&mut self, more: Self) {
        self.keys.extend(more.keys);
        self.writes |= more.writes;
        self.is_whole |= more.is_whole;
    }

    pub(crate) fn clear(&mut self) {
        self.keys.clear();
        (self.writes, self.is_whole) = (false, false);
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.keys.is_empty() && !self.is_whole
    }
}
