//! A listener's open connections: counting them, and asking them to close from any thread.

use std::future::poll_fn;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::task::Poll;

use futures_util::task::AtomicWaker;
use slab::Slab;
use tokio::sync::watch;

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

#[derive(Clone, Default)]
pub struct Roster(watch::Sender<Slab<Closer>>);

impl Roster {
    pub(super) fn len(&self) -> usize {
        self.0.borrow().len()
    }

    pub(super) fn seat(&self) -> Seat {
        let (closer, mut number) = (Closer::default(), 0);
        self.0.send_modify(|seats| number = seats.insert(closer.clone()));
        Seat { roster: self.clone(), number, closer }
    }

    pub fn close_all(&self) {
        self.0.borrow().iter().for_each(|(_, closer)| closer.close());
    }

    pub async fn emptied(&self) {
        _ = self.0.subscribe().wait_for(Slab::is_empty).await;
    }
}

/// A connection is on the roster until it drops this.
pub struct Seat {
    roster: Roster,
    number: usize,
    pub closer: Closer,
}

impl Drop for Seat {
    fn drop(&mut self) {
        self.roster.0.send_modify(|seats| _ = seats.remove(self.number));
    }
}
