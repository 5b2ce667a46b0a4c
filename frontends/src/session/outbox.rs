//! Replies on their way out. None is sent before what it shows is durable.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::future::poll_fn;
use std::mem;
use std::rc::Rc;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::Instant;

use dialbook_engine::{Shard, Unwritable};

use super::replies::{Fallback, Replies, Tentative};
use crate::admission::overload::BufferReservation;
use crate::base::Dependency;
use crate::telemetry::meter::{Count, Counters, TallyTotals};
use crate::transport::Io;

/// A connection with more than this waiting runs no further requests.
const MAX_WAITING_BYTES: usize = 256 << 10;

/// Shared by the task that fills it and the task that sends from it.
pub(super) struct Outbox<F> {
    state: RefCell<State<F>>,
    counters: Arc<Counters>,
}

struct State<F> {
    bytes: Vec<u8>,
    /// The groups that make up `bytes`, in order.
    groups: VecDeque<Group>,
    /// The tentative messages of all groups, in order. Offsets are from the start of their group.
    tentative: VecDeque<Tentative<F>>,
    /// For the large groups that are waiting or being sent.
    reservations: Vec<BufferReservation>,
    /// The last write transaction whose start has been withdrawn.
    withdrawn_begin: Option<u64>,
    is_sending: bool,
    is_finished: bool,
    is_broken: bool,
    sends: u64,
    producer: Option<Waker>,
    sender: Option<Waker>,
}

/// Replies that were queued together, and share one dependency.
struct Group {
    length: usize,
    tentative: usize,
    dependency: Option<Dependency>,
    begins: Option<u64>,
    /// When their requests were read.
    arrival: Instant,
    posted: TallyTotals,
}

impl<F: Fallback> Outbox<F> {
    pub fn new(counters: Arc<Counters>) -> Self {
        let state = State {
            bytes: Vec::new(),
            groups: VecDeque::new(),
            tentative: VecDeque::new(),
            reservations: Vec::new(),
            withdrawn_begin: None,
            is_sending: false,
            is_finished: false,
            is_broken: false,
            sends: 0,
            producer: None,
            sender: None,
        };
        Self { state: RefCell::new(state), counters }
    }

    /// Empties `replies` into the queue. A memory reservation is held until they are gone.
    pub fn push(
        &self,
        replies: &mut Replies<F>,
        posted: TallyTotals,
        arrival: Instant,
        reservation: Option<BufferReservation>,
    ) {
        let state = &mut *self.state.borrow_mut();
        let (length, tentative, begins) = (replies.bytes.len(), replies.tentative.len(), replies.begins.take());
        let dependency = replies.dependency.filter(|_| tentative > 0);
        assert!(tentative == 0 || dependency.is_some(), "a tentative reply has a dependency");
        state.groups.push_back(Group { length, tentative, dependency, begins, arrival, posted });
        state.tentative.extend(replies.tentative.drain(..));
        state.reservations.extend(reservation);
        if state.bytes.is_empty() {
            mem::swap(&mut state.bytes, &mut replies.bytes);
        } else {
            state.bytes.append(&mut replies.bytes);
        }
        if state.is_broken {
            self.discard(state);
        }
        wake(&mut state.sender);
    }

    /// Hands over the buffer of the last send, if it is free. Of the three that take turns, it is in the cache.
    #[inline]
    pub fn exchange_buffer(&self, buffer: &mut Vec<u8>) {
        let bytes = &mut self.state.borrow_mut().bytes;
        if bytes.is_empty() && buffer.is_empty() {
            mem::swap(bytes, buffer);
        }
    }

    pub fn is_full(&self) -> bool {
        self.state.borrow().bytes.len() > MAX_WAITING_BYTES
    }

    /// Whether the client can no longer be reached.
    pub fn is_broken(&self) -> bool {
        self.state.borrow().is_broken
    }

    /// Sends nothing more.
    pub fn abandon(&self) {
        self.discard(&mut self.state.borrow_mut());
    }

    /// Whether everything has been sent, or never will be.
    pub fn is_idle(&self) -> bool {
        let state = self.state.borrow();
        state.groups.is_empty() && !state.is_sending
    }

    /// Resolves when a send has ended, well or badly.
    pub async fn progress(&self) {
        let before = self.state.borrow().sends;
        poll_fn(|context| {
            let mut state = self.state.borrow_mut();
            if state.sends > before {
                return Poll::Ready(());
            }
            state.producer = Some(context.waker().clone());
            Poll::Pending
        })
        .await;
    }

    pub fn has_withdrawn_begin(&self, transaction: u64) -> bool {
        self.state.borrow().withdrawn_begin == Some(transaction)
    }

    /// Ready once the client has been told that this transaction did not start.
    pub fn poll_withdrawn_begin(&self, transaction: u64, context: &Context<'_>) -> Poll<()> {
        if self.has_withdrawn_begin(transaction) {
            return Poll::Ready(());
        }
        let mut state = self.state.borrow_mut();
        if state.groups.iter().any(|group| group.begins == Some(transaction)) {
            state.producer = Some(context.waker().clone());
        }
        Poll::Pending
    }

    /// Lets the sending task end.
    pub fn finish(&self) {
        let mut state = self.state.borrow_mut();
        state.is_finished = true;
        wake(&mut state.sender);
    }

    /// The sending task.
    pub async fn send_all(self: Rc<Self>, shard: Rc<Shard>, io: Rc<dyn Io>) {
        let mut buffer = Vec::new();
        while let Some(dependency) = self.next_dependency().await {
            let verdict = if let Some(dependency) = dependency { dependency.durable(&shard).await } else { Ok(()) };
            if self.is_broken() {
                continue;
            }
            buffer.clear();
            match verdict {
                Ok(()) => self.take_durable(&shard, io.now(), &mut buffer),
                Err(why) => self.withdraw_first(why, io.now(), &mut buffer),
            }
            let sent = io.send(buffer).await;
            buffer = self.end_send(sent.ok());
        }
    }

    /// Waits for a group, and returns its dependency. `None` at the end.
    async fn next_dependency(&self) -> Option<Option<Dependency>> {
        poll_fn(|context| {
            let mut state = self.state.borrow_mut();
            let dependency = state.groups.front().map(|group| group.dependency);
            if dependency.is_some() || state.is_finished {
                return Poll::Ready(dependency);
            }
            state.sender = Some(context.waker().clone());
            Poll::Pending
        })
        .await
    }

    /// The first group, which is known to be durable, and those after it that are too.
    fn take_durable(&self, shard: &Shard, now: Instant, buffer: &mut Vec<u8>) {
        let state = &mut *self.state.borrow_mut();
        let is_durable = |group: &&Group| group.dependency.is_none_or(|it| it.verdict(shard) == Some(Ok(())));
        let ready = 1 + state.groups.iter().skip(1).take_while(is_durable).count();
        let (mut length, mut tentative) = (0, 0);
        for group in state.groups.drain(..ready) {
            (length, tentative) = (length + group.length, tentative + group.tentative);
            self.count_sent(&group, now);
        }
        state.tentative.drain(..tentative);
        buffer.extend_from_slice(&state.bytes[length..]);
        state.bytes.truncate(length);
        mem::swap(&mut state.bytes, buffer);
        state.is_sending = true;
    }

    /// The first group, with a fallback in the place of each tentative reply.
    #[cold]
    fn withdraw_first(&self, why: Unwritable, now: Instant, buffer: &mut Vec<u8>) {
        let state = &mut *self.state.borrow_mut();
        let group = state.groups.pop_front().expect("its dependency was waited for");
        let mut copied = 0;
        for Tentative { bytes, fallback } in state.tentative.drain(..group.tentative) {
            buffer.extend_from_slice(&state.bytes[copied..bytes.start]);
            if let Some(fallback) = fallback {
                fallback.encode(why, buffer);
            }
            copied = bytes.end;
        }
        buffer.extend(state.bytes.drain(..group.length).skip(copied));
        self.count_sent(&group, now);
        self.counters.add(Count::Withdrawn, group.posted.commits);
        if group.begins.is_some() {
            state.withdrawn_begin = group.begins;
            wake(&mut state.producer);
        }
        state.is_sending = true;
    }

    fn count_sent(&self, group: &Group, now: Instant) {
        if group.posted.requests > 0 {
            self.counters.time(group.posted.requests, now - group.arrival);
            self.counters.add(Count::Settled, group.posted.commits);
        }
    }

    /// Takes the buffer of a send that has succeeded, and returns one for the next.
    fn end_send(&self, mut buffer: Option<Vec<u8>>) -> Vec<u8> {
        let state = &mut *self.state.borrow_mut();
        state.is_sending = false;
        state.sends += 1;
        if buffer.is_none() {
            self.discard(state);
        } else if !state.reservations.is_empty() {
            buffer = None;
            if state.bytes.len() <= MAX_WAITING_BYTES {
                state.reservations.clear();
            }
        } else if let Some(buffer) = buffer.as_mut().filter(|_| state.bytes.is_empty()) {
            buffer.clear();
            mem::swap(buffer, &mut state.bytes);
        }
        wake(&mut state.producer);
        buffer.unwrap_or_default()
    }

    #[cold]
    fn discard(&self, state: &mut State<F>) {
        state.is_broken = true;
        for group in state.groups.drain(..) {
            self.counters.add(Count::Discarded, group.posted.requests);
            self.counters.add(Count::Settled, group.posted.commits);
        }
        (state.bytes, state.tentative, state.reservations) = Default::default();
    }
}

fn wake(waiter: &mut Option<Waker>) {
    if let Some(waker) = waiter.take() {
        waker.wake();
    }
}
