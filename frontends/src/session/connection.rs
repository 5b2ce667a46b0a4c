//! A connection's input, timer and queue of replies, with the bounds on each.

use std::future::{pending, poll_fn};
use std::net::Shutdown;
use std::rc::Rc;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::{Duration, Instant, SystemTime};
use std::{io, mem};

use dialbook_alarms::Event;
use dialbook_engine::runtime::race;
use futures_util::FutureExt;
use futures_util::future::LocalBoxFuture;

use super::outbox::Outbox;
use super::replies::{Fallback, Replies};
use crate::admission::overload::BufferReservation;
use crate::telemetry::command_log::{self, Batch, Origin};
use crate::telemetry::meter::Counters;
use crate::transport::{Io, Registration};

const RECEIVE_BYTES: usize = 16 << 10;
/// An unfinished request or a group of replies reserves from the clients' memory budget what it has beyond these.
const OWN_INPUT_BYTES: usize = 64 << 10;
const OWN_REPLY_BYTES: usize = 512 << 10;
/// How far [`Connection::hung_up`] reads in order to see the end of the stream.
const READ_AHEAD_BYTES: usize = 64 << 10;
/// A client that takes none of its waiting replies for this long is cut off, and frees what they pin.
const SEND_TIMEOUT: Duration = Duration::from_secs(300);
/// The same, once the connection has been told to close.
const SEND_TIMEOUT_WHEN_CLOSING: Duration = Duration::from_secs(2);
/// Closing with unread input resets the connection, which can destroy replies on their way. So input is first
/// thrown away until it pauses for `LINGER_PAUSE`, or `LINGER` is over.
const LINGER_PAUSE: Duration = Duration::from_millis(100);
const LINGER: Duration = Duration::from_secs(2);

/// Any future here may be dropped at any point, and loses nothing by it.
pub(super) struct Connection<F> {
    pub io: Rc<dyn Io>,
    pub registration: Registration,
    pub outbox: Rc<Outbox<F>>,
    pub counters: Arc<Counters>,
    /// Kept from one wait to the next, as cancelling a receive could drop bytes that it has taken.
    receiving: Option<LocalBoxFuture<'static, io::Result<Vec<u8>>>>,
    buffer: Vec<u8>,
    read_ahead: Vec<u8>,
    has_ended: bool,
    input_reservation: BufferReservation,
    /// It may be set for earlier than is wanted, so that a request need not touch it.
    timer: Option<(Instant, LocalBoxFuture<'static, ()>)>,
    closing: LocalBoxFuture<'static, ()>,
    /// Whether `closing` has the task's waker. Polling it again would only take its locks.
    is_watching_close: bool,
}

impl<F: Fallback> Connection<F> {
    pub fn new(io: Rc<dyn Io>, registration: Registration, counters: Arc<Counters>) -> Self {
        let cancellation = registration.cancellation.clone();
        let connection = Self {
            io,
            outbox: Rc::new(Outbox::new(counters.clone())),
            counters,
            receiving: None,
            buffer: Vec::new(),
            read_ahead: Vec::new(),
            has_ended: false,
            input_reservation: registration.load_monitor.buffer_reservation(),
            timer: None,
            closing: Box::pin(async move { cancellation.cancelled().await }),
            is_watching_close: false,
            registration,
        };
        connection.note(Event::ConnectionEstablished);
        connection
    }

    fn note(&self, event: Event) {
        let connection = &self.registration.info;
        event.note(self.registration.listener, format_args!("CID {}, {}", connection.id, connection.client.address));
    }

    /// False if there is no room to keep an unfinished request of this size, which closes the connection.
    #[inline]
    pub fn reserve_input(&mut self, bytes: usize) -> bool {
        let is_kept = self.input_reservation.resize(bytes.saturating_sub(OWN_INPUT_BYTES));
        if !is_kept {
            self.close_for_memory("request");
        }
        is_kept
    }

    /// Appends what has arrived to `input`. False at the end of the stream.
    #[inline]
    pub fn poll_input(&mut self, input: &mut Vec<u8>, context: &mut Context<'_>) -> Poll<bool> {
        if !self.read_ahead.is_empty() {
            input.append(&mut self.read_ahead);
            return Poll::Ready(true);
        }
        // While requests arrive whole, one buffer goes back and forth, and nothing is copied.
        if self.buffer.capacity() == 0
            && self.receiving.is_none()
            && input.is_empty()
            && input.capacity() == RECEIVE_BYTES
        {
            mem::swap(input, &mut self.buffer);
        }
        ready!(self.poll_receive(context));
        if input.capacity() == 0 {
            mem::swap(input, &mut self.buffer);
        } else {
            input.extend_from_slice(&self.buffer);
        }
        Poll::Ready(!self.has_ended)
    }

    /// Leaves in `buffer` what arrives next, which is nothing at the end.
    #[inline]
    fn poll_receive(&mut self, context: &mut Context<'_>) -> Poll<()> {
        if !self.has_ended {
            let receiving = self.receiving.get_or_insert_with(|| {
                let mut buffer = mem::take(&mut self.buffer);
                buffer.clear();
                buffer.reserve(RECEIVE_BYTES);
                self.io.clone().receive(buffer)
            });
            self.buffer = ready!(receiving.as_mut().poll(context)).unwrap_or_default();
            (self.receiving, self.has_ended) = (None, self.buffer.is_empty());
        }
        Poll::Ready(())
    }

    #[inline]
    pub fn poll_timer(&mut self, deadline: Option<Instant>, context: &mut Context<'_>) -> Poll<()> {
        let Some(deadline) = deadline else { return Poll::Pending };
        loop {
            let timer = self.timer.take().filter(|(set_for, _)| *set_for <= deadline);
            let (set_for, sleep) =
                self.timer.insert(timer.unwrap_or_else(|| (deadline, self.io.sleep_until(deadline))));
            ready!(sleep.as_mut().poll(context));
            let is_due = *set_for == deadline;
            self.timer = None;
            if is_due {
                return Poll::Ready(());
            }
        }
    }

    /// Ready once the connection has been told to close.
    #[inline]
    pub fn poll_closing(&mut self, context: &mut Context<'_>) -> Poll<()> {
        if self.registration.cancellation.is_cancelled() {
            Poll::Ready(())
        } else if mem::replace(&mut self.is_watching_close, true) {
            Poll::Pending
        } else {
            self.closing.as_mut().poll(context)
        }
    }

    /// Resolves when the client has closed its end, or the connection is told to close. For a request that waits.
    pub async fn hung_up(&mut self) {
        poll_fn(|context| {
            while self.poll_closing(context).is_pending() && !self.has_ended {
                if self.read_ahead.len() >= READ_AHEAD_BYTES {
                    return Poll::Pending;
                }
                ready!(self.poll_receive(context));
                self.read_ahead.extend_from_slice(&self.buffer);
            }
            Poll::Ready(())
        })
        .await;
    }

    /// Reserves memory for a buffer of this size, if there is room.
    pub fn reserve_memory(&self, bytes: usize) -> Option<BufferReservation> {
        let mut reservation = self.registration.load_monitor.buffer_reservation();
        reservation.resize(bytes.saturating_sub(OWN_REPLY_BYTES)).then_some(reservation)
    }

    /// Empties `replies` into the outbox, and accounts for them.
    #[inline]
    pub fn queue(&self, replies: &mut Replies<F>, arrival: Instant) {
        let (connection, posted) = (&self.registration.info, replies.tally.post(&self.counters));
        if let Some(entries) = replies.tally.take_entries() {
            let (time, interface, client) = (SystemTime::now(), self.registration.listener, connection.client.address);
            let dependency = replies.dependency.filter(|_| !replies.tentative.is_empty());
            command_log::submit(Batch { time, interface, origin: Origin::Client(client), dependency, entries });
        }
        if replies.bytes.is_empty() && posted.requests == 0 {
            return replies.tentative.clear();
        }
        connection.note_requests(posted.requests);
        connection.note_served(arrival);
        let reservation =
            if replies.bytes.len() > OWN_REPLY_BYTES { self.reserve_large(replies.bytes.len()) } else { None };
        let is_large = reservation.is_some();
        self.outbox.push(replies, posted, arrival, reservation);
        if is_large {
            replies.bytes = Vec::new();
        }
    }

    #[cold]
    fn reserve_large(&self, bytes: usize) -> Option<BufferReservation> {
        let reservation = self.reserve_memory(bytes);
        if reservation.is_none() {
            self.close_for_memory("reply");
            // Later replies must not take the place of these.
            self.outbox.abandon();
            self.io.shut_down(Shutdown::Both);
        }
        reservation
    }

    #[cold]
    fn close_for_memory(&self, what: &str) {
        let address = self.registration.info.client.address;
        tracing::warn!("closed {address}: other clients' buffers leave no memory for its large {what}");
        self.registration.cancellation.cancel();
    }

    /// Resolves when a send has ended. A client that takes nothing for too long is cut off, which ends one.
    pub async fn progress(&mut self) {
        let (io, outbox) = (self.io.clone(), self.outbox.clone());
        let stalled = async {
            race(poll_fn(|context| self.poll_closing(context)), io.sleep_until(io.now() + SEND_TIMEOUT)).await;
            io.sleep_until(io.now() + SEND_TIMEOUT_WHEN_CLOSING).await;
        };
        if race(outbox.progress(), stalled).await.is_none() {
            io.shut_down(Shutdown::Both);
        }
    }

    /// Sends what is still queued, and closes.
    pub async fn close(mut self) {
        self.note(Event::ConnectionTerminated);
        self.input_reservation.resize(0);
        self.outbox.finish();
        while !self.outbox.is_idle() {
            self.progress().await;
        }
        let io = self.io.clone();
        let limit = io.now() + LINGER;
        race(io.send_close_notify(), io.sleep_until(limit)).await;
        io.shut_down(Shutdown::Write);
        while io.now() < limit && !self.has_ended {
            let paused = io.sleep_until(io.now() + LINGER_PAUSE);
            if race(poll_fn(|context| self.poll_receive(context)), paused).await.is_none() {
                break;
            }
        }
    }

    /// Never, without a deadline.
    pub fn sleep_until(&self, deadline: Option<Instant>) -> LocalBoxFuture<'static, ()> {
        deadline.map_or_else(|| pending().boxed_local(), |deadline| self.io.sleep_until(deadline))
    }
}
