//! A listener's open connections: counting them, and asking them to close from any thread.

use std::future::poll_fn;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::task::Poll;
use std::time::{Duration, Instant, SystemTime};

use futures_util::task::AtomicWaker;
use parking_lot::Mutex;
use slab::Slab;
use tokio::sync::watch;

use super::{Access, Client};
use crate::meter::Meter;
use crate::overload::Gauges;

/// Asks one connection to answer what it has run, and close.
#[derive(Clone, Default)]
pub struct Closer(Arc<(AtomicBool, AtomicWaker)>);

impl Closer {
    pub fn close(&self) {
        self.0.0.store(true, Release);
        self.0.1.wake();
    }

    pub fn is_closing(&self) -> bool {
        self.0.0.load(Acquire)
    }

    /// Only the connection's own task may wait here.
    pub async fn closing(&self) {
        poll_fn(|context| {
            self.0.1.register(context.waker());
            if self.is_closing() { Poll::Ready(()) } else { Poll::Pending }
        })
        .await;
    }
}

/// One open connection.
pub struct Connection {
    /// Counts from 1 on its listener.
    pub id: u64,
    /// Its access is that of the time when it connected.
    pub client: Client,
    pub since: SystemTime,
    closer: Closer,
    may_write: AtomicBool,
    is_expelled: AtomicBool,
    /// When the last request came that was answered. Bytes that never make a request don't count.
    last_served: Mutex<Instant>,
    requests: AtomicU64,
}

impl Connection {
    #[inline]
    pub fn access(&self) -> Access {
        if self.may_write.load(Relaxed) { Access::Write } else { Access::Read }
    }

    /// Whether new settings have taken away its right to be connected.
    pub fn is_expelled(&self) -> bool {
        self.is_expelled.load(Relaxed)
    }

    pub fn idle(&self) -> Duration {
        self.last_served.lock().elapsed()
    }

    pub fn requests(&self) -> u64 {
        self.requests.load(Relaxed)
    }

    #[inline]
    pub fn note_served(&self, when: Instant) {
        *self.last_served.lock() = when;
    }

    /// Only the connection's own thread may count.
    #[inline]
    pub fn note_requests(&self, requests: u64) {
        self.requests.store(self.requests() + requests, Relaxed);
    }
}

#[derive(Clone, Default)]
pub struct Roster {
    seats: watch::Sender<Slab<Arc<Connection>>>,
    pub meter: Meter,
}

impl Roster {
    pub fn count(&self) -> usize {
        self.seats.borrow().len()
    }

    pub fn connections(&self) -> Vec<Arc<Connection>> {
        self.seats.borrow().iter().map(|(_, connection)| connection.clone()).collect()
    }

    pub(crate) fn seat(&self, listener: &'static str, id: u64, client: Client, gauges: Arc<Gauges>) -> Seat {
        let (closer, mut number) = (Closer::default(), 0);
        let connection = Arc::new(Connection {
            id,
            client,
            since: SystemTime::now(),
            closer: closer.clone(),
            may_write: AtomicBool::new(client.access == Access::Write),
            is_expelled: AtomicBool::new(false),
            last_served: Mutex::new(Instant::now()),
            requests: AtomicU64::new(0),
        });
        self.seats.send_modify(|seats| number = seats.insert(connection.clone()));
        Seat { listener, roster: self.clone(), number, connection, gauges, closer }
    }

    /// Gives each connection the rights of its address, and closes it if there are none.
    pub(super) fn review(&self, rights_of: impl Fn(SocketAddr) -> Option<Access>) {
        for connection in self.connections() {
            let rights = rights_of(connection.client.address);
            connection.may_write.store(rights == Some(Access::Write), Relaxed);
            if rights.is_none() {
                connection.is_expelled.store(true, Relaxed);
                connection.closer.close();
            }
        }
        self.seats.send_modify(|_| ());
    }

    /// Tells `check` whether it is empty, now and after every change or review.
    pub(super) async fn watch(&self, check: impl Fn(bool)) {
        let mut seats = self.seats.subscribe();
        seats.mark_changed();
        while seats.changed().await.is_ok() {
            check(self.count() == 0);
        }
    }

    pub fn close_all(&self) {
        self.seats.borrow().iter().for_each(|(_, connection)| connection.closer.close());
    }

    pub async fn emptied(&self) {
        _ = self.seats.subscribe().wait_for(Slab::is_empty).await;
    }
}

/// A connection is on the roster until it drops this.
pub struct Seat {
    pub listener: &'static str,
    roster: Roster,
    number: usize,
    pub connection: Arc<Connection>,
    pub(crate) gauges: Arc<Gauges>,
    pub closer: Closer,
}

impl Seat {
    /// Closes the listener's connection that has been idle longest, if that is at least `idle`, and tells whether it did.
    pub(crate) fn evict_idlest(&self, idle: Duration) -> bool {
        let seats = self.roster.seats.borrow();
        let others = seats.iter().filter(|(number, other)| *number != self.number && !other.closer.is_closing());
        let idlest = others.map(|(_, other)| other).min_by_key(|other| *other.last_served.lock());
        idlest.filter(|other| other.idle() >= idle).inspect(|other| other.closer.close()).is_some()
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        self.roster.seats.send_modify(|seats| _ = seats.remove(self.number));
    }
}
