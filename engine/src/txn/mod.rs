//! Running one procedure.
//!
//! Writes go straight to the data, so a procedure sees its own effects in every kind of read. The replaced values are
//! kept to undo a procedure that fails, and are then queued with its record in case that is lost.

mod baseline;
mod draft;
pub(crate) mod journal;
mod key_batch;
mod procedure;
mod read_set;
mod values;

use std::cell::{Cell, RefCell};
use std::collections::HashSet;
use std::ops::RangeInclusive;

use dialbook_index::Entry;

pub use baseline::{Baseline, DraftError};
pub use draft::Draft;
pub(crate) use journal::Journal;
pub(crate) use key_batch::{KeyBatch, LockedKeys};
pub use procedure::{KeySet, Procedure};
use read_set::ReadSet;
pub(crate) use values::Values;

use crate::limits::SLICE_BYTES;
use crate::{Key, Store, TableId, TallyId};

/// A procedure with more effects than this may be rewriting one large record again and again, which is logged only
/// once.
const CONDENSED_BYTES: usize = 64 << 10;
/// So that those copies don't pile up before it ends, it is condensed whenever it has doubled and grown by this much.
const REPEATED_BYTES: usize = SLICE_BYTES;

/// The data that a transaction has locked.
pub(crate) enum Access<'a> {
    Whole(&'a mut Store),
    /// Copies of some keys, and the shared tables of this shard's store to read.
    Keys(&'a mut LockedKeys, &'a Store),
}

/// Buffers that transactions use one after another.
#[derive(Default)]
pub(crate) struct Workspace {
    pub journal: Journal,
    /// What the effects in the journal replaced, for the procedures that have ended.
    pub kept_undo: Journal,
    /// The same for the current procedure.
    undo: Values,
    encoded: Vec<u8>,
}

impl Workspace {
    #[inline]
    pub fn clear(&mut self) {
        self.journal.clear();
        self.kept_undo.clear();
        self.undo.shrink();
    }
}

/// Where the procedure, or its innermost [attempt](Txn::attempt), began.
#[derive(Clone, Copy, Default)]
struct Savepoint {
    journal_len: usize,
    undo_len: usize,
    /// The size of the effects since then, when they were last condensed.
    condensed_bytes: usize,
}

pub struct Txn<'a> {
    access: Access<'a>,
    workspace: &'a mut Workspace,
    /// The keys that the current procedure accessed without holding their locks.
    missed: RefCell<KeySet>,
    /// Where the undo entries of the part that is run [separately](Self::separately) begin.
    undo_start: usize,
    /// Kept only for a [`Baseline`].
    reads: Option<Box<RefCell<ReadSet>>>,
    savepoint: Savepoint,
    /// The total size of the values read, as a measure of the work done.
    read_bytes: Cell<usize>,
}

/// A procedure needed keys that were not locked. It has been undone.
pub(crate) struct Missed(pub KeySet);

impl<'a> Txn<'a> {
    pub(crate) fn new(access: Access<'a>, workspace: &'a mut Workspace) -> Self {
        Self {
            access,
            workspace,
            missed: RefCell::default(),
            undo_start: 0,
            reads: None,
            savepoint: Savepoint::default(),
            read_bytes: Cell::new(0),
        }
    }

    /// Runs a procedure, all or nothing. Its effects join the journal's open record.
    #[inline]
    pub(crate) fn run<R: Procedure>(
        &mut self,
        procedure: &R,
        context: &R::Context,
    ) -> Result<Result<R::Output, R::Error>, Missed> {
        let start = self.workspace.journal.bytes().len();
        self.workspace.undo.clear();
        self.savepoint = Savepoint { journal_len: start, ..Savepoint::default() };
        let result = procedure.run(context, self);
        let has_missed = !self.missed.get_mut().is_empty();
        if has_missed || result.is_err() {
            self.undo_procedure();
        } else if self.workspace.journal.bytes().len() - start > CONDENSED_BYTES {
            self.workspace.journal.condense_from(start);
        }
        if has_missed { Err(Missed(self.missed.take())) } else { Ok(result) }
    }

    /// Whether the last procedure left any effect.
    #[inline]
    pub(crate) fn has_written(&self) -> bool {
        self.workspace.undo.len() > 0
    }

    /// Takes back the last procedure.
    pub(crate) fn undo_procedure(&mut self) {
        self.roll_back(self.savepoint.journal_len, 0);
    }

    /// Keeps the last procedure's undo data, which the next would otherwise overwrite.
    #[inline]
    pub(crate) fn keep_undo(&mut self) {
        let Workspace { kept_undo, undo, .. } = &mut *self.workspace;
        for at in 0..undo.len() {
            let (key, old) = undo.get(at);
            kept_undo.push(key, old);
        }
    }

    /// About the size of the effects and of their undo data, before [`Self::keep_undo`].
    #[inline]
    pub(crate) fn written_bytes(&self) -> usize {
        let Workspace { journal, kept_undo, undo, .. } = &*self.workspace;
        journal.bytes().len() + kept_undo.bytes().len() + undo.size_bytes()
    }

    #[inline]
    pub(crate) fn read_bytes(&self) -> usize {
        self.read_bytes.get()
    }

    /// Whether some locked values were too large to be copied into the grants.
    pub(crate) fn has_partial_values(&self) -> bool {
        matches!(&self.access, Access::Keys(locked, _) if locked.is_partial())
    }

    #[inline]
    pub(crate) fn journal(&mut self) -> &mut Journal {
        &mut self.workspace.journal
    }

    /// Runs part of a procedure under a savepoint. If it fails, its effects are undone and the earlier ones stay.
    pub fn attempt<T, E>(&mut self, part: impl FnOnce(&mut Self) -> Result<T, E>) -> Result<T, E> {
        let (journal_len, undo_len) = (self.workspace.journal.bytes().len(), self.workspace.undo.len());
        let outer = std::mem::replace(&mut self.savepoint, Savepoint { journal_len, undo_len, condensed_bytes: 0 });
        let result = part(self).inspect_err(|_| self.roll_back(journal_len, undo_len));
        self.savepoint = outer;
        self.condense_if_due();
        result
    }

    /// Nothing goes back to a point after the savepoint, so from there on a key needs only its first and last values.
    #[inline]
    fn condense_if_due(&mut self) {
        let (Workspace { journal, undo, .. }, savepoint) = (&mut *self.workspace, &mut self.savepoint);
        if journal.bytes().len() > savepoint.journal_len + 2 * savepoint.condensed_bytes + REPEATED_BYTES {
            journal.condense_from(savepoint.journal_len);
            undo.condense_from(savepoint.undo_len);
            savepoint.condensed_bytes = journal.bytes().len() - savepoint.journal_len;
        }
    }

    /// An [attempt](Self::attempt) at what is otherwise a procedure of its own: [`Self::has_changed`] sees only its
    /// effects.
    pub fn separately<T, E>(&mut self, part: impl FnOnce(&mut Self) -> Result<T, E>) -> Result<T, E> {
        let outer = std::mem::replace(&mut self.undo_start, self.workspace.undo.len());
        let result = self.attempt(part);
        self.undo_start = outer;
        result
    }

    fn roll_back(&mut self, journal_len: usize, undo_len: usize) {
        let Workspace { journal, undo, .. } = &mut *self.workspace;
        for at in (undo_len..undo.len()).rev() {
            let (key, old) = undo.get(at);
            self.access.set(key, old, |_| ());
            undo.pop();
        }
        journal.truncate(journal_len);
    }

    #[inline]
    pub fn get(&self, key: Key) -> Option<&[u8]> {
        self.note_read(key.table, key.id..=key.id);
        let value = match &self.access {
            Access::Whole(store) => store.get(key),
            Access::Keys(_, home) if home.schema.is_shared(key.table) => home.get(key),
            Access::Keys(locked, _) => locked.get(key).unwrap_or_else(|| {
                self.missed.borrow_mut().read(key);
                None
            }),
        };
        self.read_bytes.update(|bytes| bytes + value.map_or(0, <[u8]>::len));
        value
    }

    /// The last entry at or before `id`.
    #[inline]
    pub fn floor(&self, table: TableId, id: u64) -> Option<Entry<'_>> {
        let found = self.all_of(table)?.floor(table, id);
        self.note_read(table, found.map_or(0, |entry| entry.key)..=id);
        found
    }

    /// The first entry at or after `id`.
    pub fn ceiling(&self, table: TableId, id: u64) -> Option<Entry<'_>> {
        let found = self.all_of(table)?.ceiling(table, id);
        self.note_read(table, id..=found.map_or(u64::MAX, |entry| entry.key));
        found
    }

    pub fn count(&self, table: TableId) -> u64 {
        self.note_derived_read();
        self.all_of(table).map_or(0, |store| store.count(table))
    }

    pub fn references(&mut self, tally: TallyId, target: u64) -> u64 {
        self.settled().map_or(0, |store| store.references(tally, target))
    }

    /// The keys whose values list `target`, in order.
    pub fn referrers(&mut self, tally: TallyId, target: u64) -> Vec<u64> {
        let mut ids: Vec<u64> = self.settled().into_iter().flat_map(|store| store.referrers(tally, target)).collect();
        ids.sort_unstable();
        ids
    }

    /// Of a tally that only the shared `table` adds to: the lowest of `targets` that is referred to, and its first
    /// referrer.
    pub fn first_referrer(&self, table: TableId, tally: TallyId, targets: RangeInclusive<u64>) -> Option<(u64, u64)> {
        self.note_derived_read();
        let first = self.all_of(table)?.shared.tally(tally)?.first_from(*targets.start());
        first.filter(|(target, _)| targets.contains(target))
    }

    /// A copy of these tables as the procedure sees them now, for work that is too long to do with every shard locked.
    /// Its level and generation mean nothing: it may be shown when the procedure's result may.
    pub fn snapshot(&mut self, tables: &[TableId]) -> Option<Store> {
        let store = self.settled()?;
        Some(store.snapshot(tables, store.generation))
    }

    /// Whether more than `limit` different targets are referred to.
    pub fn has_more_targets(&mut self, tally: TallyId, limit: u64) -> bool {
        self.settled().is_some_and(|store| store.has_more_targets(tally, limit))
    }

    /// Sets `key` to the bytes that `encode` appends.
    #[inline]
    pub fn put(&mut self, key: Key, encode: impl FnOnce(&mut Vec<u8>)) {
        let mut encoded = std::mem::take(&mut self.workspace.encoded);
        encoded.clear();
        encode(&mut encoded);
        self.set(key, Some(&encoded));
        self.workspace.encoded = encoded;
    }

    pub fn remove(&mut self, key: Key) {
        self.set(key, None);
    }

    /// Whether the data differs from what this procedure found.
    #[inline]
    pub fn has_changed(&self) -> bool {
        let (undo, own) = (&self.workspace.undo, self.undo_start..self.workspace.undo.len());
        let differs = |(key, old)| self.get(key) != old;
        // Only a key's first entry has what the procedure found. Nearly always the very first decides, without a set.
        let any_first_differs = || {
            let mut seen = HashSet::new();
            own.clone().map(|at| undo.get(at)).filter(|(key, _)| seen.insert((key.table.0, key.id))).any(differs)
        };
        own.len() == 1 || own.len() > 1 && (differs(undo.get(own.start)) || any_first_differs())
    }

    fn set(&mut self, key: Key, value: Option<&[u8]>) {
        self.note_read(key.table, key.id..=key.id);
        if let Access::Keys(locked, home) = &self.access {
            if home.schema.is_shared(key.table) {
                return self.missed.get_mut().everything();
            } else if !locked.may_write(key) {
                return self.missed.get_mut().write(key);
            }
        }
        let Workspace { journal, undo, .. } = &mut *self.workspace;
        let at = undo.push(key);
        self.access.set(key, value, |old| undo.set(at, Some(old)));
        if undo.get(at).1 == value {
            undo.pop();
        } else {
            journal.push(key, value);
            self.condense_if_due();
        }
    }

    #[inline]
    fn note_read(&self, table: TableId, ids: RangeInclusive<u64>) {
        if let Some(reads) = &self.reads {
            reads.borrow_mut().insert(table, ids);
        }
    }

    fn note_derived_read(&self) {
        if let Some(reads) = &self.reads {
            reads.borrow_mut().is_incomplete = true;
        }
    }

    #[inline]
    fn all_of(&self, table: TableId) -> Option<&Store> {
        match &self.access {
            Access::Whole(store) => Some(store),
            Access::Keys(_, home) if home.schema.is_shared(table) => Some(home),
            Access::Keys(..) => {
                self.missed.borrow_mut().everything();
                None
            }
        }
    }

    fn settled(&mut self) -> Option<&mut Store> {
        self.note_derived_read();
        let Access::Whole(store) = &mut self.access else {
            self.missed.get_mut().everything();
            return None;
        };
        store.settle();
        Some(store)
    }
}

impl Access<'_> {
    #[inline]
    fn set(&mut self, key: Key, value: Option<&[u8]>, replaced: impl FnMut(&[u8])) {
        match self {
            Self::Whole(store) => store.set(key, value, replaced),
            Self::Keys(locked, _) => locked.set(key, value, replaced),
        }
    }
}
