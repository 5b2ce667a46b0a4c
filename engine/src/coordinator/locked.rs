//! Running a slice with locks, and queueing what it writes for the log.

use super::mailboxes::Want;
use super::rounds::Fetched;
use super::{Executed, LevelGrouping, LockMode, Slice, Stop};
use crate::limits::{SLICE_BYTES, SMALL_WRITE_BYTES};
use crate::store::owner;
use crate::txn::{Access, Fill, Missed, View};
use crate::{KeySet, Level, Procedure, Shard, Txn, Unwritable};

impl Shard {
    /// Runs `work` with other shards' keys locked. It is given a level that covers all that it can read, and must raise it
    /// to cover what it writes.
    ///
    /// This shard's keys are locked too if `locks_home`, or if another batch has one. Otherwise they are used in place,
    /// which saves the lock table's work, and the common order if there is only one other owner. But then another batch
    /// may take them meanwhile, or the whole store, which gives `None`.
    pub(super) async fn with_keys<T>(
        &self,
        key_set: &KeySet,
        locks_home: bool,
        fill: Fill,
        fetched: &mut Fetched,
        work: impl FnOnce(View<'_>, &mut Level) -> T,
    ) -> Option<T> {
        if !self.is_only_shard() {
            self.ask_for_locks(key_set, locks_home, fetched);
            let mode = if key_set.writes { LockMode::Write } else { LockMode::Read };
            self.run_round(fetched, Want::Lock(mode), fill).await;
        }
        let mut level = fetched.locks.iter().map(|(_, lock)| lock.level).max().unwrap_or(0);
        let output = {
            let participant = &mut *self.participant.borrow_mut();
            let began_at = (!key_set.writes).then_some(Level::MAX);
            let output = self.view(participant, &mut fetched.copies, began_at).map(|view| {
                level = level.max(view.home.level);
                work(view, &mut level)
            });
            participant.store().into_iter().for_each(|store| store.level = level);
            output
        };
        self.release(fetched, level);
        output
    }

    fn ask_for_locks(&self, key_set: &KeySet, locks_home: bool, Fetched { copies, .. }: &mut Fetched) {
        let participant = &mut *self.participant.borrow_mut();
        let mut own = key_set.keys.iter().filter(|key| owner(key.id, self.shards()) == self.index);
        let is_home_free = !locks_home
            && participant.parts().is_some_and(|(_, locks, _)| {
                locks.is_none_or(|locks| own.all(|&key| locks.is_free(key, key_set.writes)))
            });
        if !is_home_free {
            // Even with no key, that keeps the store here.
            copies.include(self.index, &mut participant.spare);
        }
        for &key in &key_set.keys {
            let owner = owner(key.id, self.shards());
            if owner != self.index || !is_home_free {
                copies.add_key(key, owner, &mut participant.spare);
            }
        }
    }

    /// Runs procedures on locked data, and queues all their effects for the log at once.
    pub(super) fn locked_pass<R: Procedure>(
        &self,
        access: Access<'_>,
        slice: Slice<'_, R>,
        missed: &mut Missed,
        executed: &mut Vec<Executed<R>>,
        level: &mut Level,
    ) -> Stop
    where
        R::Error: From<Unwritable>,
    {
        // Only a view for reading tells which recent writes a procedure has met.
        let least_dependency = if matches!(access, Access::Keys(View { writes: false, .. })) { 0 } else { *level };
        let mut workspace = self.workspace.borrow_mut();
        workspace.target_changes.tally = self.common.commit.targets.tally();
        let (mut txn, start) = (Txn::new(access, &mut workspace), executed.len());
        let stop = self.run_in_order(&mut txn, slice, missed, executed);
        let Ok(before) = self.append_to_log(txn.workspace()) else {
            txn.undo_all();
            executed.truncate(start);
            missed.clear();
            return Stop::Conflict;
        };
        let mut depends_on = least_dependency;
        for outcome in &mut executed[start..] {
            if let Some(own) = &mut outcome.level {
                *own += before;
                depends_on = *own;
            }
            outcome.depends_on = outcome.depends_on.max(depends_on);
        }
        let records = txn.workspace().journal.records();
        if records > 0 {
            debug_assert!(before >= *level, "a write is ordered after all that it read");
            *level = before + Level::from(records);
            txn.note_writes(*level);
        }
        workspace.clear();
        stop
    }

    /// The levels that it gives count from the start of the pass, until the log assigns the real ones.
    #[inline]
    fn run_in_order<R: Procedure>(
        &self,
        txn: &mut Txn<'_>,
        Slice { procedures, context, grouping, has_permit, .. }: Slice<'_, R>,
        missed: &mut Missed,
        executed: &mut Vec<Executed<R>>,
    ) -> Stop
    where
        R::Error: From<Unwritable>,
    {
        let per_level = match grouping {
            LevelGrouping::LevelEach => 1,
            LevelGrouping::UpTo(procedures) => procedures,
        };
        let write_restriction = self.common.generations.write_restriction();
        let disk_allowance =
            if write_restriction.is_some() { 0 } else { self.common.log_space.allowance(self.shards()) };
        let backlog_allowance = if has_permit { usize::MAX } else { self.write_allowance() };
        let (mut in_record, mut written_bytes, mut stop) = (0, 0, Stop::Done);
        for (at, procedure) in procedures.iter().enumerate() {
            if written_bytes + txn.read_bytes() > SLICE_BYTES {
                stop = if written_bytes > SMALL_WRITE_BYTES { Stop::AwaitLog } else { Stop::Yield };
                break;
            }
            if !procedure.is_admitted(context) {
                stop = Stop::NotAdmitted;
                break;
            }
            let mut result = txn.run(procedure, context);
            if txn.has_missed() {
                missed.absorb(txn.missed());
                find_more_keys(txn, &procedures[at + 1..], context, missed);
                stop = Stop::Missed;
                break;
            }
            let mut level = None;
            if txn.has_written() {
                if txn.workspace().journal.bytes().len() > disk_allowance {
                    txn.undo_procedure();
                    result = Err(write_restriction.unwrap_or(self.common.log_space.write_error()).into());
                } else if txn.written_bytes() > backlog_allowance {
                    txn.undo_procedure();
                    stop = Stop::AwaitLog;
                    break;
                } else {
                    written_bytes = txn.written_bytes();
                    txn.keep_undo();
                    let journal = &mut txn.workspace().journal;
                    level = Some(Level::from(journal.records()) + 1);
                    in_record += 1;
                    if in_record == per_level {
                        journal.end_record();
                        in_record = 0;
                    }
                }
            }
            executed.push(Executed { result, level, depends_on: txn.take_met_level() });
        }
        if in_record > 0 {
            txn.workspace().journal.end_record();
        }
        stop
    }
}

/// Runs and undoes the procedures after one that has missed a key, so that the next try has their second keys too.
#[cold]
fn find_more_keys<R: Procedure>(txn: &mut Txn<'_>, procedures: &[R], context: &R::Context, missed: &mut Missed) {
    if missed.key_set.is_whole || missed.was_too_large {
        return;
    }
    let mut more = Missed::default();
    for procedure in procedures {
        if txn.read_bytes() > SLICE_BYTES || !procedure.is_admitted(context) {
            break;
        }
        _ = txn.run(procedure, context);
        txn.undo_procedure();
        more.absorb(txn.missed());
    }
    // They ran without the writes before them, so only their keys are worth having.
    missed.key_set.keys.append(&mut more.key_set.keys);
    missed.was_locked |= more.was_locked;
}
