//! One thread's share of the engine.

use std::cell::{Cell, RefCell};
use std::future::poll_fn;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::task::{Context, Poll, Waker};

use crate::common::Common;
use crate::coordinator::{Message, Outbox, Participant, PendingRounds, Scratch, WaitingWriters};
use crate::counts::CountConflict;
use crate::durability::{FlushDecision, GroupCommitPolicy};
use crate::txn::Workspace;
use crate::{Generation, KeySet, Level, Store, TableId, Unwritable, runtime};

#[derive(Clone, Copy, Default)]
pub(crate) struct Counters {
    pub requests: u64,
    pub hops: u64,
    pub shared_writes: u64,
}

/// What the tasks of one thread share. No borrow of a cell here is held across an `await`.
pub struct Shard {
    pub(crate) index: usize,
    pub(crate) common: Arc<Common>,
    pub(crate) participant: RefCell<Participant>,
    pub(crate) pending_rounds: RefCell<PendingRounds>,
    pub(crate) workspace: RefCell<Workspace>,
    pub(crate) spare_scratches: RefCell<Vec<Scratch>>,
    /// Held by the one procedure that is being sent more than a grant's limit.
    pub(crate) large_copies: futures_util::lock::Mutex<()>,
    /// The keys of the short batches that have yielded for a joint prefetch.
    pub(crate) prefetch_keys: RefCell<KeySet>,
    pub(crate) waiting_writers: RefCell<WaitingWriters>,
    pub(crate) counters: Cell<Counters>,
    outbox: RefCell<Outbox>,
    commit_policy: RefCell<GroupCommitPolicy>,
    disk_waiters: RefCell<Vec<(Generation, Level, Waker)>>,
}

impl Shard {
    pub(crate) fn new(index: usize, common: Arc<Common>, store: Store, commit_policy: GroupCommitPolicy) -> Self {
        Self {
            index,
            common,
            participant: RefCell::new(Participant::new(store)),
            pending_rounds: RefCell::default(),
            workspace: RefCell::default(),
            spare_scratches: RefCell::default(),
            large_copies: futures_util::lock::Mutex::new(()),
            prefetch_keys: RefCell::default(),
            waiting_writers: RefCell::default(),
            counters: Cell::default(),
            outbox: RefCell::default(),
            commit_policy: RefCell::new(commit_policy),
            disk_waiters: RefCell::default(),
        }
    }

    /// No crash can undo this level or any below it.
    pub fn durable_level(&self) -> Level {
        self.common.commit.durable_level()
    }

    /// As [`Handle::counts`](crate::Handle::counts).
    pub fn counts(&self, tables: &[TableId]) -> (Level, Vec<u64>) {
        self.common.commit.counts.durable(tables)
    }

    /// How many keys a table has with all the writes that have run, and the level that this depends on.
    pub fn latest_count(&self, table: TableId) -> (u64, Level) {
        self.common.commit.counts.queued(table)
    }

    /// Read this before running anything whose level will be passed to [`Self::durable`].
    #[inline]
    pub fn generation(&self) -> Generation {
        self.common.generations.current()
    }

    /// False on a standby.
    pub fn is_active(&self) -> bool {
        self.common.generations.is_active()
    }

    /// Why the server's role in its cluster forbids writes just now, if it does.
    #[inline]
    pub fn write_restriction(&self) -> Option<Unwritable> {
        self.common.generations.write_restriction()
    }

    /// Resolves once it is known whether data read at `level`, in `generation` or later, may be shown. On success it
    /// gives the highest level of that generation that may be shown.
    pub async fn durable(&self, generation: Generation, level: Level) -> Result<Level, Unwritable> {
        poll_fn(|context| {
            let verdict = self.verdict(generation, level).or_else(|| {
                self.request_flush_notice();
                self.verdict(generation, level)
            });
            if verdict.is_none() {
                self.disk_waiters.borrow_mut().push((generation, level, context.waker().clone()));
            }
            verdict.map_or(Poll::Pending, Poll::Ready)
        })
        .await
    }

    /// What [`Self::durable`] would give, or `None` if it would wait.
    #[inline]
    pub fn verdict(&self, generation: Generation, level: Level) -> Option<Result<Level, Unwritable>> {
        self.common.verdict(generation, level)
    }

    /// `level`, capped at the highest queued level in case it has been rolled back.
    #[inline]
    pub fn surviving(&self, level: Level) -> Level {
        level.min(self.common.commit.queued_level())
    }

    /// Undoes the writes that are not final, ends the generation, and returns the level that is left. Only then do the
    /// replies that wait for lost levels fail, so that a client that has heard of the failure can read again.
    pub(crate) async fn roll_back(&self) -> Level {
        self.with_all_shards(|store| {
            self.common.commit.undo_backlog(store);
            self.common.end_generation(store);
            store.level
        })
        .await
    }

    /// Call this before checking the durable level, so that a flush in between is not missed.
    pub(crate) fn request_flush_notice(&self) {
        self.common.mailboxes.of(self.index).awaits_disk.store(true, SeqCst);
    }

    fn will_be_notified_of(&self, level: Level) -> bool {
        self.request_flush_notice();
        self.durable_level() < level
    }

    #[inline]
    pub fn shards(&self) -> usize {
        self.common.mailboxes.shards()
    }

    pub(crate) fn is_only_shard(&self) -> bool {
        self.shards() == 1
    }

    pub(crate) fn count(&self, change: impl FnOnce(&mut Counters)) {
        let mut counters = self.counters.get();
        change(&mut counters);
        self.counters.set(counters);
    }

    /// The messages leave at the end of this turn, with all the others.
    #[inline]
    pub(crate) fn send(&self, write: impl FnOnce(&mut Outbox)) {
        let outbox = &mut *self.outbox.borrow_mut();
        if outbox.is_empty() {
            self.schedule_end_of_turn();
        }
        write(outbox);
    }

    /// Queues a batch's records, if what it assumed of the counts still holds. Returns the level before them, if there are any.
    #[inline]
    pub(crate) fn append_to_log(&self, batch: &Workspace) -> Result<Level, CountConflict> {
        let (commit, journal) = (&self.common.commit, &batch.journal);
        if journal.records() == 0 {
            commit.targets.check(&batch.target_changes)?;
            return commit.counts.change(0, &batch.count_changes, &batch.count_assumptions.borrow()).map(|()| 0);
        }
        self.count(|counters| counters.shared_writes += 1);
        self.common.log_space.reserve(journal.bytes().len());
        let before = commit.append(batch).inspect_err(|_| self.common.log_space.release(journal.bytes().len()))?;
        self.commit_policy.borrow_mut().note_queued(before + Level::from(journal.records()));
        self.schedule_end_of_turn();
        Ok(before)
    }

    fn schedule_end_of_turn(&self) {
        self.common.mailboxes.of(self.index).waker.wake();
    }

    /// The one task of this shard that other threads wake. It runs behind the tasks that were ready before it, so
    /// whatever they did in this turn costs one wake-up of each other thread.
    pub(crate) async fn serve(self: Rc<Self>) {
        let (mut inbox, mut is_deferred) = (Vec::new(), false);
        poll_fn(|context| {
            // Short batches requeue themselves in mid-turn. Running ahead of them would flush without their writes, so
            // this task requeues too. It does so only once in a row, since more may keep coming.
            is_deferred = !is_deferred && self.has_pending_prefetch();
            if is_deferred {
                context.waker().wake_by_ref();
                return Poll::Pending;
            }
            self.common.mailboxes.of(self.index).waker.register(context.waker());
            self.wake_disk_waiters();
            self.request_flush_if_due(context);
            // Twice, so that the replies to these messages leave at once. More could starve the sockets.
            for _ in 0..2 {
                self.exchange_messages(&mut inbox);
                self.prefetch_for_requests(&inbox);
                if !inbox.drain(..).all(|message| self.handle(message)) {
                    return Poll::Ready(());
                }
            }
            if !self.outbox.borrow().is_empty() {
                context.waker().wake_by_ref();
            }
            self.participant.borrow_mut().store().into_iter().for_each(|it| it.forget_old_writes(self.durable_level()));
            Poll::Pending
        })
        .await;
    }

    fn request_flush_if_due(&self, context: &Context<'_>) {
        let queue_state = self.common.commit.queue_state();
        match self.commit_policy.borrow_mut().decide(queue_state) {
            FlushDecision::Nothing => {}
            FlushDecision::Flush => self.common.commit.request_flush(),
            FlushDecision::AfterFlush if self.will_be_notified_of(queue_state.requested) => {}
            FlushDecision::AfterFlush | FlushDecision::Soon => runtime::wake_next_turn(context.waker()),
        }
    }

    fn exchange_messages(&self, inbox: &mut Vec<Message>) {
        let (mailboxes, mut outbox) = (&self.common.mailboxes, self.outbox.borrow_mut());
        if !outbox.is_empty() {
            let is_ordered = outbox.needs_order;
            let hops = mailboxes.deliver(self.index, &mut outbox);
            self.count(|counters| {
                counters.hops += hops as u64;
                counters.shared_writes += u64::from(is_ordered);
            });
        }
        mailboxes.of(self.index).collect(inbox);
    }

    /// False if the shard is to stop.
    fn handle(self: &Rc<Self>, message: Message) -> bool {
        runtime::note_work();
        let (participant, outbox) = (&self.participant, &self.outbox);
        match message {
            Message::Request(request) => {
                participant.borrow_mut().request(request, self.durable_level(), &mut outbox.borrow_mut())
            }
            Message::Release(lock, key_batch) => {
                participant.borrow_mut().release(lock, key_batch, self.durable_level(), &mut outbox.borrow_mut())
            }
            Message::Grant { request_id, grant } => self.pending_rounds.borrow_mut().deliver(request_id, grant),
            Message::Task(start) => start(self.clone()),
            Message::Stop => return false,
        }
        true
    }

    fn wake_disk_waiters(&self) {
        let mut waiters = self.disk_waiters.borrow_mut();
        let awaits_disk = &self.common.mailboxes.of(self.index).awaits_disk;
        let (durable, current) = (self.durable_level(), self.generation());
        let has_lease = !waiters.is_empty() && self.common.generations.has_lease();
        let is_due = |(generation, level, _): &mut (Generation, Level, Waker)| {
            !generation.is_same(current) || has_lease && *level <= durable
        };
        for (.., waker) in waiters.extract_if(.., is_due) {
            runtime::note_work();
            waker.wake();
        }
        let has_writers = self.wake_first_writer();
        if waiters.is_empty() && !has_writers && awaits_disk.load(SeqCst) {
            awaits_disk.store(false, SeqCst);
        }
    }
}
