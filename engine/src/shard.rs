//! One thread's share of the engine.

use std::cell::{Cell, RefCell};
use std::future::poll_fn;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::task::{Context, Poll, Waker};

use crate::coordinator::{Message, Participant, PendingRequests, WaitingWriters};
use crate::durability::{FlushDecision, GroupCommitPolicy};
use crate::engine::Common;
use crate::txn::{Journal, Workspace};
use crate::{Generation, KeySet, Level, Store, Unwritable, runtime};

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
    pub(crate) pending_requests: RefCell<PendingRequests>,
    pub(crate) workspace: RefCell<Workspace>,
    pub(crate) spare_key_set: Cell<KeySet>,
    /// The keys of the short batches that have yielded for a joint prefetch.
    pub(crate) prefetch_keys: RefCell<KeySet>,
    pub(crate) waiting_writers: RefCell<WaitingWriters>,
    pub(crate) counters: Cell<Counters>,
    /// This turn's messages, each with the shard to send it to.
    outbox: RefCell<Vec<(usize, Message)>>,
    commit_policy: RefCell<GroupCommitPolicy>,
    disk_waiters: RefCell<Vec<(Generation, Level, Waker)>>,
}

impl Shard {
    pub(crate) fn new(index: usize, common: Arc<Common>, store: Store, commit_policy: GroupCommitPolicy) -> Self {
        Self {
            index,
            common,
            participant: RefCell::new(Participant::new(index, store)),
            pending_requests: RefCell::default(),
            workspace: RefCell::default(),
            spare_key_set: Cell::default(),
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
            self.common.end_generation(store.level);
            store.level
        })
        .await
    }

    /// Call this before checking the durable level, so that a flush in between is not missed.
    pub(crate) fn request_flush_notice(&self) {
        self.common.mailboxes.notifiers[self.index].awaits_disk.store(true, SeqCst);
    }

    fn will_be_notified_of(&self, level: Level) -> bool {
        self.request_flush_notice();
        self.durable_level() < level
    }

    pub(crate) fn shards(&self) -> usize {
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

    /// The message leaves at the end of this turn, with all the others.
    pub(crate) fn send(&self, to: usize, message: Message) {
        self.outbox.borrow_mut().push((to, message));
        self.schedule_end_of_turn();
    }

    /// Returns the level before the journal's records.
    pub(crate) fn append_to_log(&self, journal: &Journal, undo: &Journal) -> Level {
        self.count(|counters| counters.shared_writes += 1);
        self.common.log_space.reserve(journal.bytes().len());
        let before = self.common.commit.append(journal, undo);
        self.commit_policy.borrow_mut().note_queued(before + Level::from(journal.records()));
        self.schedule_end_of_turn();
        before
    }

    fn schedule_end_of_turn(&self) {
        self.common.mailboxes.notifiers[self.index].waker.wake();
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
            self.common.mailboxes.notifiers[self.index].waker.register(context.waker());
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
        if !outbox.is_empty() || mailboxes.has_messages(self.index) {
            let hops = mailboxes.exchange(self.index, &mut outbox, inbox);
            self.count(|counters| {
                counters.hops += hops as u64;
                counters.shared_writes += 1;
            });
        }
    }

    /// False if the shard is to stop.
    fn handle(self: &Rc<Self>, message: Message) -> bool {
        runtime::note_work();
        match message {
            Message::LockRequest(request) => {
                self.outbox.borrow_mut().extend(self.participant.borrow_mut().request(request))
            }
            Message::Release(grant) => self.outbox.borrow_mut().extend(self.participant.borrow_mut().release(grant)),
            Message::Grant { request_id, grant } => self.pending_requests.borrow_mut().deliver(request_id, grant),
            Message::Task(start) => start(self.clone()),
            Message::Stop => return false,
        }
        true
    }

    fn wake_disk_waiters(&self) {
        let mut waiters = self.disk_waiters.borrow_mut();
        let awaits_disk = &self.common.mailboxes.notifiers[self.index].awaits_disk;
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
