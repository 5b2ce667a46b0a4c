//! Strictly serialisable execution of batches of procedures, over keys on any shards.
//!
//! A batch is what a connection has pipelined. If its keys are local and free, it runs at once. Otherwise its shard
//! acts as *coordinator*: it sends a lock request to each owner of its keys (the *participants*), receives the values
//! with the grants, executes, and sends the changes back with the releases. A batch takes its levels while it holds its
//! locks, so the order of levels is a serial order.
//!
//! A batch never requests a lock while it holds another. If a procedure needs a key that it did not declare, the
//! procedures before it commit, all locks are released, and the rest request theirs again. The same happens after each
//! *slice*, so that a batch over large values occupies its keys, its shard and the log only for a bounded time.

mod acquire;
mod back_pressure;
mod locks;
mod mailboxes;
mod participant;
mod prefetch;

pub(crate) use acquire::PendingRequests;
pub(crate) use back_pressure::WaitingWriters;
use locks::{LockId, LockMode, LockTable};
use mailboxes::{LockGrant, LockRequest, Payload};
pub(crate) use mailboxes::{Mailboxes, Message};
pub(crate) use participant::Participant;
use prefetch::LONG_BATCH;

use crate::limits::{SLICE_BYTES, SMALL_WRITE_BYTES};
use crate::txn::{Access, Missed};
use crate::{Draft, KeySet, Level, Procedure, Shard, Store, TableId, Txn, Unwritable, runtime};

/// This attempt locks every shard, so it cannot miss a key.
const LAST_TRY: usize = 3;

/// The outcome of one procedure.
pub struct Executed<R: Procedure> {
    pub result: Result<R::Output, R::Error>,
    /// The level that its effects are part of, if it had any.
    pub level: Option<Level>,
}

/// How many procedures with effects share a level.
#[derive(Clone, Copy)]
pub enum LevelGrouping {
    LevelEach,
    UpTo(usize),
}

/// The procedures that one pass tries.
struct Slice<'a, R: Procedure> {
    procedures: &'a [R],
    context: &'a R::Context,
    grouping: LevelGrouping,
    /// The slice has already waited for the log's backlog, and does not wait again.
    has_permit: bool,
}

/// Why a pass ended.
enum Stop {
    /// Every procedure has run.
    Done,
    NotAdmitted,
    /// The next procedure also needs these keys.
    Missed(KeySet),
    /// The next procedure needs more, and some values were too large to be copied into the grants.
    TooLarge,
    /// It has read enough for one slice.
    Yield,
    /// It has written enough for one slice, or the next procedure writes more than the log's backlog allows.
    AwaitLog,
}

impl Shard {
    /// Runs the procedures in order until one is not admitted, appending each outcome to `executed`. One whose effects
    /// the log can't take is undone and fails. Writes wait here while the log is far behind.
    ///
    /// No result may be shown before the returned level is [durable](Shard::durable). Like every future here that holds
    /// locks, this one must be polled to completion.
    pub async fn execute<R: Procedure>(
        &self,
        procedures: &[R],
        context: &R::Context,
        grouping: LevelGrouping,
        executed: &mut Vec<Executed<R>>,
    ) -> Level
    where
        R::Error: From<Unwritable>,
    {
        let (start, mut seen) = (executed.len(), 0);
        let is_short = procedures.len() < LONG_BATCH;
        if is_short {
            self.prefetch_with_ready_batches(procedures, context).await;
        }
        let mut key_set = self.spare_key_set.take();
        let (mut attempt, mut max_procedures, mut permit) = (1, procedures.len(), None);
        loop {
            let first = executed.len() - start;
            let tried = &procedures[first..procedures.len().min(first + max_procedures)];
            tried.iter().for_each(|procedure| procedure.declare_keys(context, &mut key_set));
            let slice = Slice { procedures: tried, context, grouping, has_permit: permit.is_some() };
            let mut pass = |access: Access<'_>, level: &mut Level| {
                let stop = self.pass(access, &slice, executed, level);
                seen = seen.max(*level);
                stop
            };
            let stop = if self.is_only_shard() || key_set.is_whole || attempt == LAST_TRY {
                self.with_all_shards(|store| {
                    if !is_short {
                        store.prefetch(key_set.keys.iter().copied(), key_set.intent());
                    }
                    let mut level = store.level;
                    let stop = pass(Access::Whole(store), &mut level);
                    store.level = level;
                    stop
                })
                .await
            } else {
                self.with_keys(&key_set, pass).await
            };
            let ran = executed.len() - start - first;
            match stop {
                _ if first + ran == procedures.len() => break,
                Stop::NotAdmitted => break,
                Stop::Missed(more) => {
                    debug_assert!(attempt < LAST_TRY, "no key is missed with every shard locked");
                    key_set.absorb(more);
                    attempt += 1;
                    continue;
                }
                // With every shard locked, nothing is copied.
                Stop::TooLarge if tried.len() == 1 => {
                    attempt = LAST_TRY;
                    continue;
                }
                Stop::TooLarge if ran == 0 => {}
                Stop::TooLarge | Stop::Done => permit = None,
                Stop::Yield | Stop::AwaitLog => {
                    permit = None;
                    runtime::yield_now().await;
                    if matches!(stop, Stop::AwaitLog) {
                        permit = Some(self.write_permit().await);
                    }
                }
            }
            // Requesting all the remaining keys for each slice would be quadratic.
            max_procedures = if matches!(stop, Stop::Done) { 2 * ran } else { ran.max(1) };
            attempt = 1;
            key_set.clear();
        }
        key_set.clear();
        self.spare_key_set.set(key_set);
        self.count(|counters| counters.requests += (executed.len() - start) as u64);
        seen
    }

    /// Runs procedures on the locked data, and queues all their effects for the log at once.
    fn pass<R: Procedure>(
        &self,
        access: Access<'_>,
        &Slice { procedures, context, grouping, has_permit }: &Slice<'_, R>,
        executed: &mut Vec<Executed<R>>,
        level: &mut Level,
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
        let mut workspace = self.workspace.borrow_mut();
        let mut txn = Txn::new(access, &mut workspace);
        let (start, mut in_record, mut written_bytes, mut stop) = (executed.len(), 0, 0, Stop::Done);
        for procedure in procedures {
            if written_bytes + txn.read_bytes() > SLICE_BYTES {
                stop = if written_bytes > SMALL_WRITE_BYTES { Stop::AwaitLog } else { Stop::Yield };
                break;
            }
            if !procedure.is_admitted(context) {
                stop = Stop::NotAdmitted;
                break;
            }
            let mut result = match txn.run(procedure, context) {
                Ok(result) => result,
                Err(Missed(more)) => {
                    stop = if txn.has_partial_values() { Stop::TooLarge } else { Stop::Missed(more) };
                    break;
                }
            };
            let mut level = None;
            if txn.has_written() {
                if txn.journal().bytes().len() > disk_allowance {
                    txn.undo_procedure();
                    result = Err(write_restriction.unwrap_or(self.common.log_space.write_error()).into());
                } else if txn.written_bytes() > backlog_allowance {
                    txn.undo_procedure();
                    stop = Stop::AwaitLog;
                    break;
                } else {
                    written_bytes = txn.written_bytes();
                    txn.keep_undo();
                    // Relative to the start of this pass, until the log assigns the real levels below.
                    level = Some(Level::from(txn.journal().records()) + 1);
                    in_record += 1;
                    if in_record == per_level {
                        txn.journal().end_record();
                        in_record = 0;
                    }
                }
            }
            executed.push(Executed { result, level });
        }
        drop(txn);
        if in_record > 0 {
            workspace.journal.end_record();
        }
        if workspace.journal.records() > 0 {
            let before = self.append_to_log(&workspace.journal, &workspace.kept_undo);
            executed[start..].iter_mut().flat_map(|procedure| &mut procedure.level).for_each(|level| *level += before);
            debug_assert!(before >= *level, "a write is ordered after all that it read");
            *level = before + Level::from(workspace.journal.records());
        }
        workspace.clear();
        stop
    }

    /// The given tables at one level, which includes every transaction that has already run.
    pub async fn snapshot(&self, tables: &[TableId]) -> Store {
        self.with_all_shards(|store| store.snapshot(tables, self.generation())).await
    }

    /// Makes a draft's effects one transaction, and returns its level. `None` if it has no effects.
    pub async fn commit(&self, draft: Draft) -> Result<Option<Level>, Unwritable> {
        let mut executed = Vec::new();
        self.execute(&[draft.into_effects()], &self.common, LevelGrouping::LevelEach, &mut executed).await;
        let Executed { result, level } = executed.remove(0);
        result.map(|()| level)
    }
}
