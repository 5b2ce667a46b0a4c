//! Strictly serialisable runs of rules over keys on any shards.
//!
//! A run is what a connection has pipelined. With its keys local and free, it runs at once. Otherwise it *gathers*
//! them, runs on the shard that it came from, and *scatters* the changes. It takes its levels while it holds its
//! keys, so the order of levels is an order in which the transactions could have run one by one.
//!
//! A run never waits for one key while it holds another out of order. If a rule turns out to need more, the rules
//! before it are committed, everything is released, and the rest ask again. The same happens after each
//! *slice*, so that a run over large values holds its keys, its shard and the log only for a bounded time.

mod back_pressure;
mod borrower;
mod company;
mod lender;
pub(crate) mod limits;
mod locks;
mod parcel;
mod post;

pub(crate) use back_pressure::WaitingWriters;
pub(crate) use borrower::Errands;
use company::LONG_RUN;
pub(crate) use lender::Lender;
use limits::{SLICE_BYTES, SMALL_WRITE_BYTES};
use locks::{Locks, Mode, Ticket};
pub(crate) use parcel::Gathered;
use parcel::Parcel;
use post::{Gather, Goods, Loan};
pub(crate) use post::{Message, Post};

use crate::txn::{Missed, Reach};
use crate::{Draft, KeySet, Level, Procedure, Shard, Store, TableId, Txn, Unwritable, runtime};

/// This try holds every shard, so it is the last.
const LAST_TRY: usize = 3;

/// What became of one rule.
pub struct Executed<R: Procedure> {
    pub result: Result<R::Output, R::Error>,
    /// The level that its effects are part of, if it had any.
    pub level: Option<Level>,
}

/// How many rules with effects share a level.
#[derive(Clone, Copy)]
pub enum Pace {
    LevelEach,
    UpTo(usize),
}

/// The rules that one pass tries.
struct Slice<'a, R: Procedure> {
    rules: &'a [R],
    context: &'a R::Context,
    pace: Pace,
    /// It has waited for the log's backlog, and is not turned back for it again.
    has_permit: bool,
}

/// Why a pass ended.
enum Stop {
    /// Every rule has run.
    Done,
    NotAdmitted,
    /// The next rule needs this too.
    Missed(KeySet),
    /// The next rule needs more, and some values were too large to be gathered.
    TooLarge,
    /// It has read enough for one slice.
    Yield,
    /// It has written enough for one slice, or the next rule writes more than the log's backlog allows.
    AwaitLog,
}

impl Shard {
    /// Runs the rules in order until one is not admitted, appending to `executed` for each. One whose effects the log
    /// can't take is undone and refused. Writes wait here while the log is far behind.
    ///
    /// Nothing of the results may be shown before the level that this returns is [durable](Shard::durable).
    /// Like every future here that holds keys, it must be polled to its end.
    pub async fn execute<R: Procedure>(
        &self,
        rules: &[R],
        context: &R::Context,
        pace: Pace,
        executed: &mut Vec<Executed<R>>,
    ) -> Level
    where
        R::Error: From<Unwritable>,
    {
        let (start, mut seen) = (executed.len(), 0);
        let is_short = rules.len() < LONG_RUN;
        if is_short {
            self.warm_in_company(rules, context).await;
        }
        let mut key_set = self.spare_key_set.take();
        let (mut attempt, mut max_rules, mut permit) = (1, rules.len(), None);
        loop {
            let first = executed.len() - start;
            let tried = &rules[first..rules.len().min(first + max_rules)];
            tried.iter().for_each(|rule| rule.declare_keys(context, &mut key_set));
            let slice = Slice { rules: tried, context, pace, has_permit: permit.is_some() };
            let mut pass = |reach: Reach<'_>, level: &mut Level| {
                let stop = self.pass(reach, &slice, executed, level);
                seen = seen.max(*level);
                stop
            };
            let stop = if self.is_alone() || key_set.is_whole || attempt == LAST_TRY {
                self.with_whole(|store| {
                    if !is_short {
                        store.warm(key_set.keys.iter().copied(), key_set.intent());
                    }
                    let mut level = store.level;
                    let stop = pass(Reach::Whole(store), &mut level);
                    store.level = level;
                    stop
                })
                .await
            } else {
                self.with_keys(&key_set, pass).await
            };
            let ran = executed.len() - start - first;
            match stop {
                _ if first + ran == rules.len() => break,
                Stop::NotAdmitted => break,
                Stop::Missed(more) => {
                    key_set.absorb(more);
                    attempt += 1;
                    continue;
                }
                // With every shard held, nothing is copied.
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
            // Gathering all the rest for each slice would be quadratic.
            max_rules = if matches!(stop, Stop::Done) { 2 * ran } else { ran.max(1) };
            attempt = 1;
            key_set.clear();
        }
        key_set.clear();
        self.spare_key_set.set(key_set);
        self.count(|counters| counters.requests += (executed.len() - start) as u64);
        seen
    }

    /// Runs rules on what is held, and commits their effects with one visit to the log.
    fn pass<R: Procedure>(
        &self,
        reach: Reach<'_>,
        &Slice { rules, context, pace, has_permit }: &Slice<'_, R>,
        executed: &mut Vec<Executed<R>>,
        level: &mut Level,
    ) -> Stop
    where
        R::Error: From<Unwritable>,
    {
        let per_level = match pace {
            Pace::LevelEach => 1,
            Pace::UpTo(rules) => rules,
        };
        let bar = self.common.generations.bar();
        let disk_room = if bar.is_some() { 0 } else { self.common.room.allowance(self.shards()) };
        let backlog_room = if has_permit { usize::MAX } else { self.write_allowance() };
        let mut workspace = self.workspace.borrow_mut();
        let mut txn = Txn::new(reach, &mut workspace);
        let (start, mut in_record, mut written_bytes, mut stop) = (executed.len(), 0, 0, Stop::Done);
        for rule in rules {
            if written_bytes + txn.read_bytes() > SLICE_BYTES {
                stop = if written_bytes > SMALL_WRITE_BYTES { Stop::AwaitLog } else { Stop::Yield };
                break;
            }
            if !rule.is_admitted(context) {
                stop = Stop::NotAdmitted;
                break;
            }
            let mut result = match txn.run(rule, context) {
                Ok(result) => result,
                Err(Missed(more)) => {
                    stop = if txn.has_partial_values() { Stop::TooLarge } else { Stop::Missed(more) };
                    break;
                }
            };
            let mut level = None;
            if txn.has_written() {
                if txn.journal().bytes().len() > disk_room {
                    txn.undo_rule();
                    result = Err(bar.unwrap_or(self.common.room.refusal()).into());
                } else if txn.written_bytes() > backlog_room {
                    txn.undo_rule();
                    stop = Stop::AwaitLog;
                    break;
                } else {
                    written_bytes = txn.written_bytes();
                    txn.keep_undo();
                    // Counted from this pass's first record until the log says where that falls.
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
            executed[start..].iter_mut().flat_map(|rule| &mut rule.level).for_each(|level| *level += before);
            *level = before + Level::from(workspace.journal.records());
        }
        workspace.clear();
        stop
    }

    /// The given tables at one level, which includes every transaction that has already run.
    pub async fn snapshot(&self, tables: &[TableId]) -> Store {
        self.with_whole(|store| store.snapshot(tables, self.generation())).await
    }

    /// Makes a draft's effects one transaction, and returns its level. `None` if it has no effects.
    pub async fn commit(&self, draft: Draft) -> Result<Option<Level>, Unwritable> {
        let mut executed = Vec::new();
        self.execute(&[draft.into_effects()], &self.common, Pace::LevelEach, &mut executed).await;
        let Executed { result, level } = executed.remove(0);
        result.map(|()| level)
    }
}
