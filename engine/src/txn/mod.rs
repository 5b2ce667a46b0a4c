//! Running one procedure.
//!
//! Writes go straight to the data, so a procedure sees its own effects in every kind of read. The replaced values are
//! kept to undo a procedure that fails, and are then queued with its record in case that is lost.

mod baseline;
mod copies;
mod draft;
pub(crate) mod journal;
mod key_batch;
mod procedure;
mod read_set;
mod reading;
mod values;
mod view;

use std::cell::{Cell, RefCell};
use std::collections::HashSet;
use std::ops::RangeInclusive;

pub use baseline::{Baseline, DraftError};
pub(crate) use copies::{Copies, SpareKeyBatches};
pub use draft::Draft;
pub(crate) use journal::Journal;
pub(crate) use key_batch::{Fill, KeyBatch};
pub use procedure::{KeySet, Procedure};
use read_set::ReadSet;
pub(crate) use values::Values;
use view::Obstacle;
pub(crate) use view::{Locks, View};

use crate::counts::{CountAssumption, CountChanges};
use crate::limits::SLICE_BYTES;
use crate::targets::TargetChanges;
use crate::{Key, Level, Store, TableId};

/// A procedure with more effects than this may be rewriting one large record again and again, which is logged only
/// once.
const CONDENSED_BYTES: usize = 64 << 10;
/// So that those copies don't pile up before it ends, it is condensed whenever it has doubled and grown by this much.
const REPEATED_BYTES: usize = SLICE_BYTES;

/// The data that a transaction can reach.
pub(crate) enum Access<'a> {
    Whole(&'a mut Store),
    Keys(View<'a>),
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
    /// What the effects in the journal do to the counts, and what their procedures took the counts to be.
    pub count_changes: CountChanges,
    pub count_assumptions: RefCell<Vec<CountAssumption>>,
    pub target_changes: TargetChanges,
    /// What the current procedure wanted and could not reach.
    missed: RefCell<Missed>,
}

impl Workspace {
    #[inline]
    pub fn clear(&mut self) {
        self.journal.clear();
        self.kept_undo.clear();
        self.undo.shrink();
        self.count_changes.clear();
        self.target_changes.clear();
        self.count_assumptions.get_mut().clear();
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
    /// Where the undo entries of the part that is run [separately](Self::separately) begin.
    undo_start: usize,
    /// Kept only for a [`Draft`] that fetches its keys.
    reads: Option<Box<RefCell<ReadSet>>>,
    savepoint: Savepoint,
    /// The total size of the values read, as a measure of the work done.
    read_bytes: Cell<usize>,
}

/// What procedures needed and could not reach. They have been undone.
#[derive(Default)]
pub(crate) struct Missed {
    pub key_set: KeySet,
    /// Another batch has or wants the lock of one of this shard's keys.
    pub was_locked: bool,
    /// A value did not fit its key batch.
    pub was_too_large: bool,
}

impl Missed {
    /// Moves all of `more` into this.
    pub fn absorb(&mut self, more: &mut Self) {
        self.key_set.absorb(&mut more.key_set);
        self.was_locked |= more.was_locked;
        self.was_too_large |= more.was_too_large;
        more.clear();
    }

    #[inline]
    pub fn clear(&mut self) {
        self.key_set.clear();
        (self.was_locked, self.was_too_large) = (false, false);
    }
}

impl<'a> Txn<'a> {
    pub(crate) fn new(access: Access<'a>, workspace: &'a mut Workspace) -> Self {
        Self {
            access,
            workspace,
            undo_start: 0,
            reads: None,
            savepoint: Savepoint::default(),
            read_bytes: Cell::new(0),
        }
    }

    /// Runs a procedure, all or nothing. Its effects join the journal's open record. If it [has missed](Self::has_missed)
    /// a key, it is undone and its result means nothing.
    #[inline]
    pub(crate) fn run<R: Procedure>(&mut self, procedure: &R, context: &R::Context) -> Result<R::Output, R::Error> {
        debug_assert!(!self.has_missed(), "what the last procedure missed has been taken");
        let start = self.workspace.journal.bytes().len();
        self.workspace.undo.clear();
        self.savepoint = Savepoint { journal_len: start, ..Savepoint::default() };
        let result = procedure.run(context, self);
        if self.has_missed() || result.is_err() {
            self.undo_procedure();
        } else if self.workspace.journal.bytes().len() - start > CONDENSED_BYTES {
            self.workspace.journal.condense_from(start);
        }
        result
    }

    /// Whether this run has wanted a key that was out of reach, and so will be undone and repeated. A procedure of many
    /// parts can then go on past a failure, so that one run finds the keys of them all.
    #[inline]
    pub fn has_missed(&self) -> bool {
        !self.workspace.missed.borrow().key_set.is_empty()
    }

    /// What the last procedure missed, which must be emptied before the next runs.
    pub(crate) fn missed(&mut self) -> &mut Missed {
        self.workspace.missed.get_mut()
    }

    /// The highest level of the recent writes that reads have met since the last call.
    #[inline]
    pub(crate) fn take_met_level(&mut self) -> Level {
        match &self.access {
            Access::Whole(store) => store.level,
            Access::Keys(view) => view.met_level.take(),
        }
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

    /// Takes back every procedure whose undo data was kept.
    #[cold]
    pub(crate) fn undo_all(&mut self) {
        for (key, old) in Vec::from_iter(journal::effects(self.workspace.kept_undo.bytes())).into_iter().rev() {
            self.access.set(key, old, |_| ());
        }
        self.workspace.clear();
    }

    /// Notes that the journal's records have taken the levels up to `level`. The owners of copies do that themselves.
    #[inline]
    pub(crate) fn note_writes(&mut self, level: Level) {
        let Workspace { journal, kept_undo, .. } = &*self.workspace;
        let effects = journal::closed_effects(journal.bytes());
        match &mut self.access {
            Access::Keys(view) => {
                for (key, value) in effects {
                    if view.is_in_place(key) {
                        view.home.note_write(key, value, level);
                    }
                }
            }
            Access::Whole(store) => {
                effects.for_each(|(key, value)| store.note_write(key, value, level));
                // A range that was removed or shortened has changed all the ids that it stood for.
                for (key, old) in journal::effects(kept_undo.bytes()) {
                    if old.is_some() && store.schema.is_shared(key.table) {
                        store.note_write(key, old, level);
                    }
                }
            }
        }
    }

    #[inline]
    pub(crate) fn workspace(&mut self) -> &mut Workspace {
        self.workspace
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
        let Workspace { journal, undo, count_changes, target_changes, .. } = &mut *self.workspace;
        for at in (undo_len..undo.len()).rev() {
            let ((key, old), mut existed) = (undo.get(at), false);
            if target_changes.tally.is_some() {
                target_changes.note(&self.access.store().schema, key, self.access.written(key), old);
            }
            self.access.set(key, old, |_| existed = true);
            count_changes.add(key.table, i64::from(old.is_some()) - i64::from(existed));
            undo.pop();
        }
        journal.truncate(journal_len);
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

    /// How many more keys `table` has than this procedure found.
    pub fn growth(&self, table: TableId) -> i64 {
        let (undo, mut seen) = (&self.workspace.undo, foldhash::HashSet::default());
        let own = (self.undo_start..undo.len()).map(|at| undo.get(at)).filter(|(key, _)| key.table == table);
        // Only a key's first entry has what the procedure found. Most procedures have one entry, which needs no set.
        let is_single = own.clone().nth(1).is_none();
        let firsts = own.filter(|(key, _)| is_single || seen.insert(key.id));
        firsts.map(|(key, old)| i64::from(self.get(key).is_some()) - i64::from(old.is_some())).sum()
    }

    fn set(&mut self, key: Key, value: Option<&[u8]>) {
        self.note_read(key.table, key.id..=key.id);
        if let Access::Keys(view) = &self.access
            && view.home.schema.is_shared(key.table)
        {
            return self.miss_everything();
        }
        let Workspace { journal, undo, count_changes, target_changes, .. } = &mut *self.workspace;
        let at = undo.push(key);
        if !self.access.set(key, value, |old| undo.set(at, Some(old))) {
            undo.pop();
            self.miss(key);
            self.workspace.missed.get_mut().key_set.writes = true;
        } else if undo.get(at).1 == value {
            undo.pop();
        } else {
            let change = i64::from(value.is_some()) - i64::from(undo.get(at).1.is_some());
            if change != 0 {
                count_changes.add(key.table, change);
            }
            target_changes.note(&self.access.store().schema, key, undo.get(at).1, value);
            journal.push(key, value);
            self.condense_if_due();
        }
    }

    #[cold]
    fn miss(&self, key: Key) {
        let mut missed = self.workspace.missed.borrow_mut();
        missed.key_set.read(key);
        if let Access::Keys(view) = &self.access {
            match view.obstacle(key) {
                Obstacle::NotFetched => {}
                Obstacle::Locked => missed.was_locked = true,
                Obstacle::TooLarge => missed.was_too_large = true,
            }
        }
    }

    /// A run that has already missed a key may have come here only because that key looked absent.
    #[cold]
    fn miss_everything(&self) {
        if !self.has_missed() {
            self.workspace.missed.borrow_mut().key_set.everything();
        }
    }

    #[inline]
    fn note_read(&self, table: TableId, ids: RangeInclusive<u64>) {
        if let Some(reads) = &self.reads {
            reads.borrow_mut().insert(table, ids);
        }
    }

    fn note_derived_read(&self, needs_all: bool) {
        if let Some(reads) = &self.reads {
            let mut reads = reads.borrow_mut();
            reads.is_incomplete = true;
            reads.needs_all |= needs_all;
        }
    }
}

impl Access<'_> {
    /// The value of a key that has been written, and so is in reach.
    fn written(&self, key: Key) -> Option<&[u8]> {
        match self {
            Self::Whole(store) => store.get(key),
            Self::Keys(view) => view.get(key).flatten(),
        }
    }

    /// False, with nothing done, if the key is out of reach.
    #[inline]
    fn set(&mut self, key: Key, value: Option<&[u8]>, replaced: impl FnMut(&[u8])) -> bool {
        match self {
            Self::Whole(store) => {
                store.set(key, value, replaced);
                true
            }
            Self::Keys(view) => view.set(key, value, replaced),
        }
    }
}
