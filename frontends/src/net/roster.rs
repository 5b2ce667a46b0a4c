//! A listener's open connections: counting them, and asking them to close from any thread.

use std::future::poll_fn;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::task::Poll;
use std::time::{Duration, Instant};

use futures_util::task::AtomicWaker;
use parking_lot::Mutex;
use slab::Slab;
use tokio::sync::watch;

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

/// When a connection last had a reply. Bytes that never make a request don't count.
type LastServed = Arc<Mutex<Instant>>;

#[derive(Clone, Default)]
pub struct Roster(watch::Sender<Slab<(Closer, LastServed)>>);

impl Roster {
    pub(super) fn len(&self) -> usize {
        self.0.borrow().len()
    }

    pub(super) fn seat(&self, gauges: Arc<Gauges>) -> Seat {
        let (closer, last_served, mut number) = (Closer::default(), Arc::new(Mutex::new(Instant::now())), 0);
        self.0.send_modify(|seats| number = seats.insert((closer.clone(), last_served.clone())));
        Seat { roster: self.clone(), number, last_served, gauges, closer }
    }

    pub fn close_all(&self) {
        self.0.borrow().iter().for_each(|(_, (closer, _))| closer.close());
    }

    pub async fn emptied(&self) {
        _ = self.0.subscribe().wait_for(Slab::is_empty).await;
    }
}

/// A connection is on the roster until it drops this.
pub struct Seat {
    roster: Roster,
    number: usize,
    last_served: LastServed,
    pub(super) gauges: Arc<Gauges>,
    pub closer: Closer,
}

impl Seat {
    #[inline]
    pub(super) fn note_served(&self) {
        *self.last_served.lock() = Instant::now();
    }

    /// Closes the listener's connection that has been idle longest, if that is at least `idle`, and tells whether it did.
    pub(super) fn evict_idlest(&self, idle: Duration) -> bool {
        let seats = self.roster.0.borrow();
        let others = seats.iter().filter(|(number, (closer, _))| *number != self.number && !closer.is_closing());
        let idlest = others.map(|(_, (closer, served))| (closer, *served.lock())).min_by_key(|(_, served)| *served);
        idlest.filter(|(_, served)| served.elapsed() >= idle).inspect(|(closer, _)| closer.close()).is_some()
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        self.roster.0.send_modify(|seats| _ = seats.remove(self.number));
    }
}
