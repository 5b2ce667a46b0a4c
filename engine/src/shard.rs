//! One thread's share of the engine.

use std::cell::{Cell, RefCell};
use std::future::poll_fn;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::task::{Context, Poll, Waker};

use crate::coordinator::{Errands, Lender, Message, WaitingWriters};
use crate::durability::{Cue, Usher};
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
    pub(crate) lender: RefCell<Lender>,
    pub(crate) errands: RefCell<Errands>,
    pub(crate) workspace: RefCell<Workspace>,
    pub(crate) spare_key_set: Cell<KeySet>,
    /// The keys of the short runs that are about to go on.
    pub(crate) company: RefCell<KeySet>,
    pub(crate) waiting_writers: RefCell<WaitingWriters>,
    pub(crate) counters: Cell<Counters>,
    /// This turn's messages, and their addressees.
    outbox: RefCell<Vec<(usize, Message)>>,
    usher: RefCell<Usher>,
    disk_waiters: RefCell<Vec<(Generation, Level, Waker)>>,
}

impl Shard {
    pub(crate) fn new(index: usize, common: Arc<Common>, store: Store, usher: Usher) -> Self {
        Self {
            index,
            common,
            lender: RefCell::new(Lender::new(index, store)),
            errands: RefCell::default(),
            workspace: RefCell::default(),
            spare_key_set: Cell::default(),
            company: RefCell::default(),
            waiting_writers: RefCell::default(),
            counters: Cell::default(),
            outbox: RefCell::default(),
            usher: RefCell::new(usher),
            disk_waiters: RefCell::default(),
        }
    }

    /// No crash can undo this level or any below it.
    pub fn durable_level(&self) -> Level {
        self.common.commit.durable_level()
    }

    /// To be read before running anything whose level is to be waited for.
    #[inline]
    pub fn generation(&self) -> Generation {
        self.common.generations.current()
    }

    /// False on a standby.
    pub fn is_active(&self) -> bool {
        self.common.generations.is_active()
    }

    /// Why the server's place in its cluster allows no write just now.
    #[inline]
    pub fn bar(&self) -> Option<Unwritable> {
        self.common.generations.bar()
    }

    /// Resolves once what was seen at `level`, in `generation` or since, may be shown or never will. It gives the highest
    /// level of that reign that may be shown.
    pub async fn durable(&self, generation: Generation, level: Level) -> Result<Level, Unwritable> {
        poll_fn(|context| {
            let verdict = self.verdict(generation, level).or_else(|| {
                self.ask_to_be_rung();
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

    /// `level`, or the highest that there is if it has been lost.
    #[inline]
    pub fn surviving(&self, level: Level) -> Level {
        level.min(self.common.commit.queued_level())
    }

    /// Undoes the writes that are not final, ends the reign, and returns the level that is left. Only then do the
    /// replies that wait for lost levels fail, so that a client that has heard of the failure can read again.
    pub(crate) async fn fall_back(&self) -> Level {
        self.with_whole(|store| {
            self.common.commit.undo_backlog(store);
            self.common.end_generation(store.level);
            store.level
        })
        .await
    }

    /// Ask first, and only then look whether a flush is still needed. One in between is seen one way or the other.
    pub(crate) fn ask_to_be_rung(&self) {
        self.common.post.doorbells[self.index].awaits_disk.store(true, SeqCst);
    }

    fn is_rung_for(&self, level: Level) -> bool {
        self.ask_to_be_rung();
        self.durable_level() < level
    }

    pub(crate) fn shards(&self) -> usize {
        self.common.post.shards()
    }

    pub(crate) fn is_alone(&self) -> bool {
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
        self.common.room.claim(journal.bytes().len());
        let before = self.common.commit.append(journal, undo);
        self.usher.borrow_mut().note_queued(before + Level::from(journal.records()));
        self.schedule_end_of_turn();
        before
    }

    fn schedule_end_of_turn(&self) {
        self.common.post.doorbells[self.index].waker.wake();
    }

    /// The one task of this shard that other threads wake. It runs behind the tasks that were ready before it, so
    /// whatever they did in this turn costs one wake-up of each other thread.
    pub(crate) async fn serve(self: Rc<Self>) {
        let (mut inbox, mut stands_back) = (Vec::new(), false);
        poll_fn(|context| {
            // Short runs go to the back of the queue in mid-turn. Ahead of them, this would see a lull and flush without
            // them. Only once in a row, since more may keep coming.
            stands_back = !stands_back && self.has_company();
            if stands_back {
                context.waker().wake_by_ref();
                return Poll::Pending;
            }
            self.common.post.doorbells[self.index].waker.register(context.waker());
            self.wake_disk_waiters();
            self.tend_log(context);
            // Twice, so that the answers to this mail leave at once. More could starve the sockets.
            for _ in 0..2 {
                self.exchange_mail(&mut inbox);
                self.warm_for_mail(&inbox);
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

    fn tend_log(&self, context: &Context<'_>) {
        let outlook = self.common.commit.outlook();
        match self.usher.borrow_mut().cue(outlook) {
            Cue::Nothing => {}
            Cue::Flush => self.common.commit.call_flush(),
            Cue::AfterFlush if self.is_rung_for(outlook.called) => {}
            Cue::AfterFlush | Cue::Soon => runtime::wake_next_turn(context.waker()),
        }
    }

    fn exchange_mail(&self, inbox: &mut Vec<Message>) {
        let (post, mut outbox) = (&self.common.post, self.outbox.borrow_mut());
        if !outbox.is_empty() || post.has_mail(self.index) {
            let hops = post.exchange(self.index, &mut outbox, inbox);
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
            Message::Gather(gather) => self.outbox.borrow_mut().extend(self.lender.borrow_mut().gather(gather)),
            Message::Scatter(loan) => self.outbox.borrow_mut().extend(self.lender.borrow_mut().scatter(loan)),
            Message::Grant { errand, loan } => self.errands.borrow_mut().deliver(errand, loan),
            Message::Task(start) => start(self.clone()),
            Message::Stop => return false,
        }
        true
    }

    fn wake_disk_waiters(&self) {
        let mut waiters = self.disk_waiters.borrow_mut();
        let awaits_disk = &self.common.post.doorbells[self.index].awaits_disk;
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
