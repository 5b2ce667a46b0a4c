//! Strictly serialisable execution of batches of procedures, over keys on any shards.
//!
//! A batch is what a connection has pipelined. It runs on the connection's shard, the *coordinator*, which uses its own keys
//! in place and asks the other owners (the *participants*) for copies of theirs. There are three ways to do that:
//!
//! | module | for | messages to each other owner |
//! | --- | --- | --- |
//! | `reads` | A batch that only reads. It takes no lock. | The request and its answer. |
//! | `locked` | A batch that writes, or a read that writes keep overtaking. It takes its levels while it holds its locks, so the order of levels is a serial order. | Those, and the release with the changes. |
//! | `whole` | What needs every shard, such as a change to a shared table. | The same, but the stores move. |
//!
//! A batch never waits while it holds a lock. If a procedure needs a key that it did not declare, the procedures before it
//! commit, all locks are released, and the rest ask again. The same happens after each *slice*, so that a batch over large
//! values occupies its keys, its shard and the log only for a bounded time.

mod back_pressure;
mod locked;
mod locks;
mod mailboxes;
mod participant;
mod past;
mod prefetch;
mod reads;
mod rounds;
mod standby;
mod whole;

use std::cell::Cell;

pub(crate) use back_pressure::WaitingWriters;
use locks::{LockId, LockMode, LockTable};
pub(crate) use mailboxes::{Mailboxes, Message, Outbox};
pub(crate) use participant::Participant;
use prefetch::LONG_BATCH;
use rounds::Fetched;
pub(crate) use rounds::PendingRounds;

use crate::limits::{GRANT_BYTES, MIN_GRANT_BYTES, SPARE_BATCH_BYTES, SPARE_KEY_BATCHES};
use crate::txn::{Access, Copies, Fill, Missed, View};
use crate::{Draft, Key, KeySet, Level, Procedure, Shard, Unwritable, runtime};

/// A procedure that is still finding new keys or meeting conflicts after this many tries takes every shard.
const MAX_TRIES: usize = 32;
/// After this many conflicts a read takes locks, which no write can overtake.
const MAX_READ_CONFLICTS: usize = 2;

/// The outcome of one procedure.
pub struct Executed<R: Procedure> {
    pub result: Result<R::Output, R::Error>,
    /// The level that its effects are part of, if it had any.
    pub level: Option<Level>,
    /// The result may be shown once this level is [durable](Shard::durable). In a batch that only reads, it covers just the
    /// writes that the procedure has met.
    pub depends_on: Level,
}

/// How many procedures with effects share a level.
#[derive(Clone, Copy)]
pub enum LevelGrouping {
    LevelEach,
    UpTo(usize),
}

/// The procedures that are tried together.
struct Slice<'a, R: Procedure> {
    procedures: &'a [R],
    context: &'a R::Context,
    grouping: LevelGrouping,
    /// Its keys have not been prefetched together with other batches'.
    is_long: bool,
    /// The slice has already waited for the log's backlog, and does not wait again.
    has_permit: bool,
}

impl<R: Procedure> Slice<'_, R> {
    #[inline]
    fn declare_keys(self, key_set: &mut KeySet) {
        self.procedures.iter().for_each(|procedure| procedure.declare_keys(self.context, key_set));
    }

    /// Without its first `ran` procedures.
    fn after(self, ran: usize) -> Self {
        Self { procedures: &self.procedures[ran..], ..self }
    }
}

impl<R: Procedure> Copy for Slice<'_, R> {}

impl<R: Procedure> Clone for Slice<'_, R> {
    fn clone(&self) -> Self {
        *self
    }
}

/// Why procedures stopped running.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Stop {
    /// Every procedure has run.
    Done,
    NotAdmitted,
    /// The next procedure needs what is in [`Scratch::missed`].
    Missed,
    /// Another batch has changed what the next procedure read.
    Conflict,
    /// Another batch has, or has had, this whole shard.
    StoreAway,
    /// The rest has to go on in a shorter slice.
    TooLong,
    /// It has read enough for one slice.
    Yield,
    /// It has written enough for one slice, or the next procedure writes more than the log's backlog allows.
    AwaitLog,
}

/// The buffers of a batch that is under way. Batches use them one after another.
#[derive(Default)]
pub(crate) struct Scratch {
    key_set: KeySet,
    missed: Missed,
    fetched: Fetched,
    /// The procedures of a slice without locks that are still to run, in order.
    unfinished: Vec<usize>,
}

impl Shard {
    /// Runs the procedures in order until one is not admitted, appending each outcome to `executed`. One whose effects
    /// the log can't take is undone and fails. Writes wait here while the log is far behind.
    ///
    /// Returns the highest level that an outcome [depends on](Executed::depends_on). Like every future here that holds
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
        let (start, is_long) = (executed.len(), procedures.len() >= LONG_BATCH);
        if !is_long {
            self.prefetch_with_ready_batches(procedures, context).await;
        }
        let mut scratch = self.spare_scratches.borrow_mut().pop().unwrap_or_default();
        let (mut rest, mut max_procedures, mut permit) = (procedures, procedures.len(), None);
        while !rest.is_empty() {
            let (procedures, before) = (&rest[..rest.len().min(max_procedures)], executed.len());
            let slice = Slice { procedures, context, grouping, is_long, has_permit: permit.is_some() };
            let stop = self.run_slice(slice, &mut scratch, executed).await;
            let ran = executed.len() - before;
            rest = &rest[ran..];
            permit.take_if(|_| ran > 0 || stop != Stop::TooLong);
            if rest.is_empty() || stop == Stop::NotAdmitted {
                break;
            } else if matches!(stop, Stop::Yield | Stop::AwaitLog) {
                runtime::yield_now().await;
            }
            if stop == Stop::AwaitLog {
                permit = Some(self.write_permit().await);
            }
            // Requesting all the remaining keys for each slice would be quadratic.
            max_procedures = if stop == Stop::Done { 2 * ran } else { ran.max(1) };
        }
        let spare = &mut *self.spare_scratches.borrow_mut();
        if spare.len() < SPARE_KEY_BATCHES && scratch.key_set.keys.capacity() * size_of::<Key>() <= SPARE_BATCH_BYTES {
            spare.push(scratch);
        }
        self.count(|counters| counters.requests += (executed.len() - start) as u64);
        executed[start..].iter().map(|outcome| outcome.depends_on).max().unwrap_or(0)
    }

    /// Tries until the slice is done, or has to stop for a reason other than its keys.
    async fn run_slice<R: Procedure>(
        &self,
        slice: Slice<'_, R>,
        scratch: &mut Scratch,
        executed: &mut Vec<Executed<R>>,
    ) -> Stop
    where
        R::Error: From<Unwritable>,
    {
        let (start, mut conflicts, mut locks_home, mut large_turn) = (executed.len(), 0, false, None);
        scratch.key_set.clear();
        slice.declare_keys(&mut scratch.key_set);
        for tries in 1.. {
            let ran = executed.len() - start;
            let rest = slice.after(ran);
            let Scratch { key_set, missed, fetched, .. } = scratch;
            if tries > MAX_TRIES && ran > 0 {
                break;
            }
            missed.clear();
            let fill = |bytes| if large_turn.is_some() { Fill::All } else { Fill::UpTo(bytes) };
            let mut locked_pass = |mut access: Access<'_>, level: &mut Level| {
                if rest.is_long || tries > 1 {
                    self.prefetch_in_place(&mut access, &key_set.keys, key_set.intent());
                }
                self.locked_pass(access, rest, missed, executed, level)
            };
            let stop = if key_set.is_whole || tries > MAX_TRIES {
                self.with_all_shards(|store| {
                    let mut level = store.level;
                    let stop = locked_pass(Access::Whole(store), &mut level);
                    store.level = level;
                    stop
                })
                .await
            } else if key_set.writes || conflicts >= MAX_READ_CONFLICTS {
                let pass = |view: View<'_>, level: &mut Level| locked_pass(Access::Keys(view), level);
                self.with_keys(key_set, locks_home, fill(GRANT_BYTES), fetched, pass).await.unwrap_or(Stop::StoreAway)
            } else {
                self.run_without_locks(rest, fill(MIN_GRANT_BYTES), scratch, executed).await
            };
            let Scratch { key_set, missed, .. } = scratch;
            match stop {
                Stop::Missed if missed.was_too_large && slice.procedures.len() > 1 => break,
                Stop::Missed => {
                    if missed.was_too_large && large_turn.is_none() {
                        large_turn = Some(self.large_copies.lock().await);
                    }
                    // A range can't be locked, so a read goes back to running without locks.
                    if !missed.key_set.ranges.is_empty() {
                        (key_set.is_whole, conflicts) = (key_set.writes, 0);
                    }
                    locks_home |= missed.was_locked;
                    key_set.absorb(&mut missed.key_set);
                }
                Stop::Conflict => conflicts += 1,
                Stop::StoreAway => {
                    (conflicts, locks_home) = (conflicts + 1, true);
                    self.await_own_store().await;
                }
                _ => return stop,
            }
        }
        Stop::TooLong
    }

    /// This shard's store and the copies, for a batch that writes, or else for a read that began at a level.
    #[inline]
    fn view<'a>(
        &'a self,
        participant: &'a mut Participant,
        copies: &'a mut Copies,
        began_at: Option<Level>,
    ) -> Option<View<'a>> {
        let (home, locks, _) = participant.parts()?;
        let since = began_at.map(|level| level.min(self.durable_level()));
        let since = since.filter(|&since| home.prepare_recent_writes(since) || home.recent_ranges.newest() > since);
        let (shard, shards, counts) = (self.index, self.shards(), &self.common.commit.counts);
        Some(View {
            home,
            shard,
            shards,
            locks,
            copies,
            counts,
            targets: &self.common.commit.targets,
            writes: began_at.is_none(),
            since,
            met_level: Cell::new(0),
        })
    }

    /// Makes a draft's effects one transaction, and returns its level. `None` if it has no effects.
    pub async fn commit(&self, draft: Draft) -> Result<Option<Level>, Unwritable> {
        let mut executed = Vec::new();
        self.execute(&[draft.into_effects()], &self.common, LevelGrouping::LevelEach, &mut executed).await;
        let Executed { result, level, .. } = executed.remove(0);
        result.map(|()| level)
    }
}
