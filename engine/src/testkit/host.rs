//! A simulated machine, as the engine meets it. On a thread where none is installed, the engine uses the real one.

use std::cell::Cell;
use std::pin::{Pin, pin};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

pub type Task = Pin<Box<dyn Future<Output = ()>>>;

/// Each function is about the simulated machine and thread that call it.
#[derive(Clone, Copy)]
pub struct Host {
    pub time_since_boot: fn() -> Duration,
    pub spawn: fn(Task),
    /// Polls every task of the machine's shards once.
    pub run_shards: fn(),
    /// Lets as much time pass as a sync takes.
    pub wait_for_sync: fn(),
}

thread_local! {
    static HOST: Cell<Option<Host>> = const { Cell::new(None) };
}

impl Host {
    /// For the rest of the calling thread's life.
    pub fn install(self) {
        HOST.set(Some(self));
    }

    #[inline]
    pub(crate) fn installed() -> Option<Self> {
        HOST.get()
    }

    /// No time passes, so `work` may wait for the shards and nothing else.
    pub(crate) fn block_on<T>(self, work: impl Future<Output = T>) -> T {
        const MAX_ROUNDS: usize = 10_000;
        let mut work = pin!(work);
        for _ in 0..MAX_ROUNDS {
            if let Poll::Ready(output) = work.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
                return output;
            }
            (self.run_shards)();
        }
        panic!("a thread waits for more than the shards");
    }
}

/// What a shard's event loop does after each turn.
pub fn end_turn() {
    crate::runtime::wake_yielded();
}
