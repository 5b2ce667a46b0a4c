//! A registry's write lock, and the queue behind it.
//!
//! Only an open write transaction needs the lock. A write that commits by itself passes without touching it, provided
//! that [`WriteLock::is_open`] holds while the write has its keys. A new holder's reads wait for keys that are
//! locked, so it sees each such write that was admitted. One that is not admitted queues for the lock, in the same queue
//! as the transactions.

use std::cell::Cell;
use std::collections::VecDeque;
use std::future::poll_fn;
use std::net::SocketAddr;
use std::pin::pin;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::task::{Context, Poll, Waker};

use parking_lot::Mutex;

use crate::codecs::pdbi::{Items, Text};

/// The client that a transaction belongs to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Holder {
    pub connection: u64,
    pub address: SocketAddr,
}

impl Holder {
    /// Only PDBI numbers its connections, and from 1.
    pub fn unnumbered(address: SocketAddr) -> Self {
        Self { connection: 0, address }
    }

    /// As PDBI tells a client who has the lock.
    pub fn write_to<'i, 'o>(self, items: &'i mut Items<'o>) -> &'i mut Items<'o> {
        items.item("id", self.connection).item("ip", Text(self.address.ip())).item("port", self.address.port())
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    /// For as long as the client likes.
    Transaction(Holder),
    /// Held briefly, so no waiter times out because of it.
    OneWrite,
}

#[derive(Default)]
pub struct WriteLock {
    /// Whether a transaction holds the lock or waits for it.
    is_wanted: AtomicBool,
    queue: Mutex<Queue>,
}

#[derive(Default)]
struct Queue {
    /// The first holds the lock. A connection has at most one.
    waiters: VecDeque<Waiter>,
    tickets: u64,
}

struct Waiter {
    ticket: u64,
    purpose: Purpose,
    waker: Option<Waker>,
}

impl WriteLock {
    /// Whether a write may pass without queueing.
    #[inline]
    pub fn is_open(&self) -> bool {
        !self.is_wanted.load(SeqCst)
    }

    /// The transaction that holds it, if one does, and how many clients wait for it.
    pub fn occupancy(&self) -> (Option<Holder>, usize) {
        let waiters = &self.queue.lock().waiters;
        let holder = waiters.front().and_then(|waiter| match waiter.purpose {
            Purpose::Transaction(holder) => Some(holder),
            Purpose::OneWrite => None,
        });
        (holder, waiters.len().saturating_sub(1))
    }

    /// Waits for the lock. Once `gives_up` resolves, a transaction that holds the lock makes it fail.
    pub async fn acquire_until(
        self: &Arc<Self>,
        purpose: Purpose,
        gives_up: impl Future<Output = ()>,
    ) -> Result<WriteGuard, Holder> {
        let (guard, mut gives_up, mut has_timed_out) = (self.enqueue(purpose), pin!(gives_up), false);
        let acquired = poll_fn(|context| {
            has_timed_out = has_timed_out || gives_up.as_mut().poll(context).is_ready();
            guard.poll_acquired(has_timed_out, context)
        });
        acquired.await.map(|()| guard)
    }

    fn enqueue(self: &Arc<Self>, purpose: Purpose) -> WriteGuard {
        let mut queue = self.queue.lock();
        queue.tickets += 1;
        let ticket = queue.tickets;
        queue.waiters.push_back(Waiter { ticket, purpose, waker: None });
        self.is_wanted.fetch_or(purpose != Purpose::OneWrite, SeqCst);
        WriteGuard { lock: self.clone(), ticket }
    }
}

/// Decides whether one client's autocommit writes may run, or must queue for the lock.
pub struct LockAccess {
    lock: Arc<WriteLock>,
    has_permit: Rc<Cell<bool>>,
}

impl LockAccess {
    pub fn new(lock: &Arc<WriteLock>) -> Self {
        Self { lock: lock.clone(), has_permit: Rc::default() }
    }

    pub fn lock(&self) -> &Arc<WriteLock> {
        &self.lock
    }

    /// Call it with the write's keys held.
    #[inline]
    pub fn admits_write(&self) -> bool {
        self.lock.is_open() || self.has_permit.get()
    }

    /// Admits this client's writes until the permit is dropped.
    pub fn permit(&self, guard: WriteGuard) -> WritePermit {
        assert!(guard.is_of(&self.lock));
        self.has_permit.set(true);
        WritePermit { has_permit: self.has_permit.clone(), _guard: guard }
    }
}

/// The lock, held for one write that commits by itself.
pub struct WritePermit {
    has_permit: Rc<Cell<bool>>,
    _guard: WriteGuard,
}

impl Drop for WritePermit {
    fn drop(&mut self) {
        self.has_permit.set(false);
    }
}

/// Gives up the lock, or its place in the queue, when dropped.
pub struct WriteGuard {
    lock: Arc<WriteLock>,
    ticket: u64,
}

impl WriteGuard {
    pub fn is_of(&self, lock: &Arc<WriteLock>) -> bool {
        Arc::ptr_eq(&self.lock, lock)
    }

    fn position_in(&self, queue: &Queue) -> usize {
        queue.waiters.partition_point(|waiter| waiter.ticket < self.ticket)
    }

    fn poll_acquired(&self, has_timed_out: bool, context: &Context<'_>) -> Poll<Result<(), Holder>> {
        let mut queue = self.lock.queue.lock();
        match (self.position_in(&queue), queue.waiters[0].purpose) {
            (0, _) => Poll::Ready(Ok(())),
            (_, Purpose::Transaction(holder)) if has_timed_out => Poll::Ready(Err(holder)),
            (position, _) => {
                queue.waiters[position].waker = Some(context.waker().clone());
                Poll::Pending
            }
        }
    }
}

impl Drop for WriteGuard {
    fn drop(&mut self) {
        let mut queue = self.lock.queue.lock();
        let position = self.position_in(&queue);
        queue.waiters.remove(position);
        self.lock.is_wanted.store(queue.waiters.iter().any(|waiter| waiter.purpose != Purpose::OneWrite), SeqCst);
        // Behind a new transaction, the waiters that have timed out must be woken to fail.
        let concerned = match (position, queue.waiters.front().map(|holder| holder.purpose)) {
            (0, Some(Purpose::Transaction(_))) => queue.waiters.len(),
            (0, Some(Purpose::OneWrite)) => 1,
            _ => 0,
        };
        let wakers: Vec<_> =
            queue.waiters.iter_mut().take(concerned).filter_map(|waiter| waiter.waker.take()).collect();
        drop(queue);
        wakers.into_iter().for_each(Waker::wake);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn holder(connection: u64) -> Holder {
        Holder { connection, address: ([127, 0, 0, 1], 1).into() }
    }

    fn acquired(guard: &WriteGuard, has_timed_out: bool) -> Poll<Result<(), Holder>> {
        guard.poll_acquired(has_timed_out, &Context::from_waker(Waker::noop()))
    }

    #[test]
    fn only_a_transaction_makes_waiters_time_out() {
        let lock = Arc::new(WriteLock::default());
        let write = lock.enqueue(Purpose::OneWrite);
        assert!(lock.is_open());
        let (transaction, late) = (lock.enqueue(Purpose::Transaction(holder(7))), lock.enqueue(Purpose::OneWrite));
        assert!(!lock.is_open());
        assert_eq!([acquired(&transaction, true), acquired(&late, true)], [Poll::Pending; 2]);
        drop(write);
        assert_eq!(acquired(&transaction, true), Poll::Ready(Ok(())));
        assert_eq!([acquired(&late, false), acquired(&late, true)], [Poll::Pending, Poll::Ready(Err(holder(7)))]);
        drop(transaction);
        assert!(lock.is_open());
        assert_eq!(acquired(&late, true), Poll::Ready(Ok(())));
    }
}
