//! A connection's loop.
//!
//! Requests that arrive together are gathered into a batch, which goes to the engine as a whole. Any other request first
//! finishes the batch, so the replies are those of running every request by itself.

use std::any::Any;
use std::cell::RefCell;
use std::future::poll_fn;
use std::mem;
use std::task::Poll;
use std::time::Instant;

use dialbook_engine::Executed;

use super::{Driver, Encoded, Request, Session};
use crate::base::clock::deadline;
use crate::registries::transaction::Transaction;
use crate::telemetry::meter::Count;

const MAX_SPARE_BATCHES: usize = 256;

thread_local! {
    /// The empty batches of all protocols. Connections take the one used last, which is still in the cache, and an idle
    /// connection has none.
    static SPARE_BATCHES: RefCell<Vec<Box<dyn Any>>> = const { RefCell::new(Vec::new()) };
}

/// What starts an iteration of the loop.
#[derive(PartialEq, Eq)]
enum Wake {
    Input,
    /// From [`Session::poll_event`].
    Event,
    /// A timer, or the end of the transaction.
    Time,
    /// The client has closed its end, or can't be reached.
    End,
    Shutdown,
}

impl<S: Session> Driver<S> {
    /// Serves one client, and closes its connection.
    pub(super) async fn serve(mut self, mut session: S) {
        let mut input = Vec::new();
        let mut idle_deadline = self.idle_deadline(&session);
        while !self.is_closing() {
            let wake = self.wait(&session, &mut input, idle_deadline).await;
            self.start_iteration();
            match wake {
                Wake::Input | Wake::Event => {
                    session.refresh(&mut input, &self);
                    let has_requests = self.run_requests(&mut session, &input).await;
                    session.compact(&mut input, &mut self);
                    self.flush().await;
                    if wake == Wake::Event {
                        // Events need no socket, so a flood of them could keep the shard from its other clients.
                        self.connection.io.yield_now().await;
                    } else if has_requests || S::ANY_INPUT_IS_ACTIVITY {
                        idle_deadline = self.idle_deadline(&session);
                    }
                }
                Wake::Time => {
                    self.run_timers(&mut session, idle_deadline);
                    self.flush().await;
                }
                Wake::End => break,
                Wake::Shutdown => {
                    session.on_shutdown(&mut self);
                    self.queue();
                    break;
                }
            }
        }
        // The write lock, the client's login and the buffers are released before the last replies have left.
        self.transaction = Transaction::None;
        drop((session, input));
        self.connection.close().await;
    }

    fn idle_deadline(&self, session: &S) -> Option<Instant> {
        session.idle_timeout().and_then(|timeout| deadline(self.connection.io.now(), timeout))
    }

    #[inline]
    async fn wait(&mut self, session: &S, input: &mut Vec<u8>, idle_deadline: Option<Instant>) -> Wake {
        if !self.connection.reserve_input(input.len()) {
            return Wake::Shutdown;
        }
        let deadline = [idle_deadline, session.deadline(), self.transaction.deadline()].into_iter().flatten().min();
        // A client that never pauses must not delay the timers.
        if deadline.is_some_and(|deadline| deadline <= self.conditions.now) {
            return Wake::Time;
        }
        let is_writing = matches!(self.transaction, Transaction::Write(_));
        poll_fn(|context| {
            if self.connection.poll_closing(context).is_ready() {
                return Poll::Ready(Wake::Shutdown);
            }
            Poll::Ready(match self.connection.poll_input(input, context) {
                // Input may have come just as new settings took the client's rights away.
                Poll::Ready(true) if self.connection.registration.info.is_revoked() => Wake::Shutdown,
                Poll::Ready(true) => Wake::Input,
                Poll::Ready(false) => Wake::End,
                _ if self.connection.poll_timer(deadline, context).is_ready() => Wake::Time,
                _ if is_writing
                    && self.connection.outbox.poll_withdrawn_begin(self.transactions, context).is_ready() =>
                {
                    Wake::Time
                }
                _ if session.poll_event(context).is_ready() => Wake::Event,
                _ => return Poll::Pending,
            })
        })
        .await
    }

    #[inline]
    fn start_iteration(&mut self) {
        let registration = &self.connection.registration;
        (self.conditions.now, self.conditions.load_state) =
            (self.connection.io.now(), registration.load_monitor.load_state());
        self.conditions.client.access = registration.info.access();
        self.replies.is_tentative = false;
        self.replies.tally.begin();
        self.connection.outbox.exchange_buffer(&mut self.replies.bytes);
        self.end_stale_transaction();
    }

    fn run_timers(&mut self, session: &mut S, idle_deadline: Option<Instant>) {
        let now = self.conditions.now;
        if idle_deadline.is_some_and(|deadline| deadline <= now) {
            self.close();
        } else if session.deadline().is_some_and(|deadline| deadline <= now) {
            session.on_timer(self);
        }
        self.connection.counters.add(Count::IdleTimeout, self.is_closing.into());
    }

    /// Decodes and runs all whole requests. Returns whether there were any.
    #[inline]
    async fn run_requests(&mut self, session: &mut S, input: &[u8]) -> bool {
        let mut spare = Batch::<S>::take_spare();
        let (mut batch, mut has_requests) = (mem::take(&mut *spare).recycle(), false);
        while !self.is_closing {
            let filled = batch.fill(session, input, self);
            has_requests |= !batch.procedures.is_empty() || matches!(filled, Filled::Before(_));
            if let Filled::Partly = filled {
                self.finish_batch(session, &mut batch).await;
                break;
            }
            // Boxed, so that the future of the common path stays small.
            Box::pin(async {
                self.finish_batch(session, &mut batch).await;
                if let Filled::Before(command) = filled {
                    self.start_command();
                    session.perform(command, self).await;
                }
                if self.has_full_group() {
                    self.flush().await;
                }
            })
            .await;
            self.is_closing |= self.connection.outbox.is_broken();
        }
        *spare = batch.recycle();
        spare.keep_as_spare();
        has_requests
    }

    #[inline]
    async fn finish_batch(&mut self, session: &mut S, batch: &mut Batch<'_, S>) {
        let Batch { procedures, tickets, executed, .. } = batch;
        let mut next = 0;
        // Even if the client has gone: a session may have taken on work, such as a notification, that it must account for.
        while next < procedures.len() {
            (self.replies.is_tentative, self.early_outcomes) = (false, 0);
            session.execute(&procedures[next..], executed, self).await;
            if executed.is_empty() {
                Box::pin(self.execute_with_lock(session, &procedures[next], &tickets[next], executed)).await;
                next += usize::from(executed.is_empty());
            }
            // The replies before the first that has to wait for the disk leave without it.
            let early = self.early_outcomes;
            self.replies.is_tentative &= early == 0;
            for (at, one) in executed.iter_mut().enumerate() {
                if at == early && early > 0 {
                    self.queue();
                    self.replies.is_tentative = true;
                }
                let (procedure, ticket) = (&mut procedures[next], &mut tickets[next]);
                if session.encode(procedure, ticket, one, self) == Encoded::Later {
                    Box::pin(session.encode_later(procedure, ticket, one, self)).await;
                }
                next += 1;
            }
            executed.clear();
            if next < procedures.len() && self.has_full_group() {
                Box::pin(self.flush()).await;
            }
        }
        procedures.clear();
        tickets.clear();
        batch.weight = 0;
    }

    /// For a procedure that has to queue for the write lock. If that times out, it has its reply and no result.
    async fn execute_with_lock(
        &mut self,
        session: &mut S,
        procedure: &S::Procedure,
        ticket: &S::Ticket<'_>,
        executed: &mut Vec<Executed<S::Procedure>>,
    ) {
        self.replies.is_tentative = false;
        if let Some(_permit) = session.wait_for_lock(procedure, ticket, self).await {
            session.execute(std::slice::from_ref(procedure), executed, self).await;
            assert_eq!(executed.len(), 1, "the holder of the write lock is admitted");
        }
    }
}

struct Batch<'input, S: Session> {
    procedures: Vec<S::Procedure>,
    /// One for each procedure.
    tickets: Vec<S::Ticket<'input>>,
    executed: Vec<Executed<S::Procedure>>,
    weight: usize,
}

enum Filled<C> {
    Full,
    /// The input is used up.
    Partly,
    /// This command is next, and the batch must finish first.
    Before(C),
}

impl<S: Session> Default for Batch<'_, S> {
    fn default() -> Self {
        Self { procedures: Vec::new(), tickets: Vec::new(), executed: Vec::new(), weight: 0 }
    }
}

impl<S: Session> Batch<'static, S> {
    #[inline]
    fn take_spare() -> Box<Self> {
        let spare = SPARE_BATCHES.with_borrow_mut(|spares| {
            let last = spares.iter().rposition(|spare| spare.is::<Self>())?;
            spares.remove(last).downcast().ok()
        });
        spare.unwrap_or_default()
    }

    #[inline]
    fn keep_as_spare(self: Box<Self>) {
        SPARE_BATCHES.with_borrow_mut(|spares| {
            if spares.len() == MAX_SPARE_BATCHES {
                spares.remove(0);
            }
            spares.push(self);
        });
    }
}

impl<'input, S: Session> Batch<'input, S> {
    /// Not inlined, so that its loop has the registers that a future's state would take.
    #[inline(never)]
    fn fill(&mut self, session: &mut S, input: &'input [u8], driver: &mut Driver<S>) -> Filled<S::Command<'input>> {
        while self.weight < S::BATCH_WEIGHT {
            let room = S::BATCH_WEIGHT - self.weight;
            self.weight += session.decode_run(input, room, &mut self.procedures, &mut self.tickets, driver);
            if self.weight >= S::BATCH_WEIGHT {
                break;
            }
            match session.decode(input, driver) {
                Some(Request::Batched(procedure, ticket)) => {
                    self.weight += S::weight(&procedure);
                    self.procedures.push(procedure);
                    self.tickets.push(ticket);
                }
                Some(Request::Alone(command)) => return Filled::Before(command),
                None => return Filled::Partly,
            }
        }
        Filled::Full
    }

    /// An empty one with the same allocations, which no longer borrows the input.
    #[inline]
    fn recycle<'other>(mut self) -> Batch<'other, S> {
        self.procedures.clear();
        Batch { procedures: self.procedures, tickets: recycle(self.tickets), executed: self.executed, weight: 0 }
    }
}

/// An empty list for items of another lifetime. Collecting in place keeps the allocation.
#[inline]
fn recycle<T, U>(items: Vec<T>) -> Vec<U> {
    items.into_iter().map_while(|_| None).collect()
}

#[cfg(test)]
mod tests {
    #[test]
    fn recycling_keeps_the_allocation() {
        let recycled: Vec<&str> = super::recycle(vec!["a", "b"]);
        assert_eq!((recycled.len(), recycled.capacity()), (0, 2));
    }
}
