//! What the engine runs.

use std::ops::RangeInclusive;

use dialbook_index::Intent;

use crate::{Key, KeyRange, TableId, Txn};

/// One transaction, as a synchronous function that knows nothing of shards.
pub trait Procedure {
    /// What the procedures of a batch have in common, such as settings.
    type Context: ?Sized;
    type Output;
    type Error;

    /// Declares the keys that `run` will probably touch. Leaving one out costs only a retry.
    fn declare_keys(&self, context: &Self::Context, key_set: &mut KeySet);

    /// Called just before `run`, with any locks that it needs. False ends the batch before this procedure.
    fn is_admitted(&self, _context: &Self::Context) -> bool {
        true
    }

    /// An error undoes all that was written.
    ///
    /// It may be called more than once. A key that is out of reach looks absent, and the result is then discarded. So it
    /// must have no effects but through `txn`, and must not rely on consistency between keys to terminate or to avoid a
    /// panic.
    fn run(&self, context: &Self::Context, txn: &mut Txn<'_>) -> Result<Self::Output, Self::Error>;
}

/// The keys that a batch needs.
#[derive(Default)]
pub struct KeySet {
    pub(crate) keys: Vec<Key>,
    pub(crate) ranges: Vec<KeyRange>,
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

    /// Names a range of a sharded table that [`Txn::any_in`] will be asked about.
    pub fn read_range(&mut self, table: TableId, ids: RangeInclusive<u64>) {
        self.ranges.push(KeyRange { table, ids });
    }

    /// Asks for every shard: to write to a shared table, or to count or walk a sharded one.
    #[inline]
    pub fn everything(&mut self) {
        self.is_whole = true;
    }

    pub(crate) fn intent(&self) -> Intent {
        if self.writes { Intent::Write } else { Intent::Read }
    }

    /// Moves all of `more` into this.
    pub(crate) fn absorb(&mut self, more: &mut Self) {
        self.keys.append(&mut more.keys);
        self.ranges.append(&mut more.ranges);
        self.writes |= more.writes;
        self.is_whole |= more.is_whole;
        more.clear();
    }

    #[inline]
    pub(crate) fn clear(&mut self) {
        self.keys.clear();
        self.ranges.clear();
        (self.writes, self.is_whole) = (false, false);
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.keys.is_empty() && self.ranges.is_empty() && !self.is_whole
    }
}
