//! Tasks that take turns in an order that depends on a seed alone. Time is theirs too.

use std::cell::{Cell, RefCell};
use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::{Context, Poll, Wake};
use std::time::{Duration, Instant};

use fastrand::Rng;

use crate::runtime;

struct Task {
    /// `None` while it runs, and once it has ended.
    future: Option<Pin<Box<dyn Future<Output = ()>>>>,
    is_woken: Arc<Flag>,
}

struct Flag(AtomicBool);

impl Wake for Flag {
    fn wake(self: Arc<Self>) {
        self.0.store(true, Relaxed);
    }
}

thread_local! {
    static TASKS: RefCell<Vec<Task>> = const { RefCell::new(Vec::new()) };
    static RANDOM: RefCell<Rng> = const { RefCell::new(Rng::with_seed(0)) };
    static NOW: Cell<Instant> = Cell::new(Instant::now());
}

pub fn start(seed: u64) {
    end_all();
    RANDOM.set(Rng::with_seed(seed));
}

pub fn random() -> Rng {
    RANDOM.with_borrow_mut(Rng::fork)
}

pub fn one_in(chances: u32) -> bool {
    random().u32(..chances) == 0
}

pub fn now() -> Instant {
    NOW.get()
}

pub fn spawn(future: impl Future<Output = ()> + 'static) {
    let task = Task { future: Some(Box::pin(future)), is_woken: Arc::new(Flag(true.into())) };
    TASKS.with_borrow_mut(|tasks| tasks.push(task));
}

pub fn end_all() {
    drop(TASKS.take());
    runtime::wake_yielded();
}

/// Runs one of the tasks that are ready, up to its next wait.
pub fn step() {
    NOW.set(now() + Duration::from_micros(random().u64(..8)));
    runtime::wake_yielded();
    let chosen = TASKS.with_borrow_mut(|tasks| {
        let is_ready = |&at: &usize| tasks[at].future.is_some() && tasks[at].is_woken.0.load(Relaxed);
        let at = random().choice((0..tasks.len()).filter(is_ready).collect::<Vec<_>>())?;
        Some((at, tasks[at].future.take()?, tasks[at].is_woken.clone()))
    });
    let Some((at, mut future, is_woken)) = chosen else { return };
    is_woken.0.store(false, Relaxed);
    if future.as_mut().poll(&mut Context::from_waker(&is_woken.into())).is_pending() {
        TASKS.with_borrow_mut(|tasks| tasks[at].future = Some(future));
    }
}

/// Lets other tasks run in the middle of a call that would block a thread.
pub fn meanwhile() {
    let longest = if one_in(10) { 60 } else { 4 };
    (0..random().u32(..longest)).for_each(|_| step());
}

/// Lets other tasks run until `is_due`, and at least once.
pub async fn until(mut is_due: impl FnMut() -> bool) {
    let mut has_waited = false;
    poll_fn(|context| {
        context.waker().wake_by_ref();
        if std::mem::replace(&mut has_waited, true) && is_due() { Poll::Ready(()) } else { Poll::Pending }
    })
    .await;
}
