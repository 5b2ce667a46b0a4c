//! The event loop of a shard, and what tasks on it can do. No other module knows the I/O library.

mod busy_poll;
mod clock;
mod datagrams;
mod throttle;

use std::cell::{Cell, RefCell};
use std::future::poll_fn;
use std::io;
use std::net::Shutdown;
use std::pin::pin;
use std::task::{Poll, Waker};
use std::time::{Duration, Instant};

use compio::BufResult;
use compio::driver::ProactorBuilder;
use compio::io::{AsyncRead, AsyncWriteExt};
use compio::runtime::Runtime;
use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};

use busy_poll::BusyPoll;
pub use clock::BootInstant;
pub use datagrams::{DatagramSocket, Datagrams, ReturnAddress, bind_datagrams};
pub use throttle::BackgroundThrottle;

/// compio blocks a thread that wakes more tasks of another than this queue holds, and two such threads deadlock.
/// Shards wake only each other's one mailbox task; the rest is room for tasks that get a write lock or are told
/// to close.
const REMOTE_WAKE_QUEUE: usize = 16 << 10;
/// How many tasks run between two looks at the sockets.
const TASKS_PER_TURN: usize = 128;

thread_local! {
    /// Whether this turn has had a request or a message.
    static HAS_WORKED: Cell<bool> = const { Cell::new(false) };
    /// The tasks that go on after the next look at the sockets.
    static YIELDED: RefCell<Vec<Waker>> = const { RefCell::new(Vec::new()) };
}

pub(crate) fn note_work() {
    HAS_WORKED.set(true);
}

pub(crate) fn wake_next_turn(task: &Waker) {
    YIELDED.with_borrow_mut(|tasks| tasks.push(task.clone()));
}

pub(crate) fn wake_yielded() {
    YIELDED.with_borrow_mut(|tasks| tasks.drain(..).for_each(Waker::wake));
}

pub(crate) struct EventLoop(Runtime);

impl EventLoop {
    /// Uses io_uring if the kernel and the sandbox allow it, and otherwise epoll.
    pub fn new() -> io::Result<Self> {
        let build = |is_cooperative| {
            let mut driver = ProactorBuilder::new();
            driver.coop_taskrun(is_cooperative).taskrun_flag(is_cooperative);
            let mut runtime = Runtime::builder();
            runtime.with_proactor(driver).sync_queue_size(REMOTE_WAKE_QUEUE).event_interval(TASKS_PER_TURN).build()
        };
        // Cooperative completions save an interrupt each, but kernels before 5.19 refuse a ring that asks for them.
        let runtime = build(true)?;
        Ok(Self(if runtime.driver_type().is_iouring() { runtime } else { build(false)? }))
    }

    pub fn driver_name(&self) -> &'static str {
        if self.0.driver_type().is_iouring() { "io_uring" } else { "epoll" }
    }

    /// Runs `main` as a task like any other, and returns when it ends. Under load, it looks for more work for up to
    /// `busy_poll` before it sleeps.
    pub fn run(self, busy_poll: Duration, main: impl Future<Output = ()> + 'static) {
        let (runtime, mut poller) = (&self.0, BusyPoll::new(busy_poll));
        let (main, driver) = (runtime.spawn(main), runtime.waker());
        runtime.enter(|| {
            loop {
                let has_more = runtime.run();
                if main.is_finished() {
                    break;
                }
                let has_worked = HAS_WORKED.take();
                if has_worked {
                    poller.note_work(Instant::now);
                }
                if has_more || YIELDED.with_borrow(|tasks| !tasks.is_empty()) || poller.keeps_polling(Instant::now()) {
                    if !has_worked && !has_more {
                        poller.give_way();
                    }
                    // A driver that has been woken does not wait, not even to set a timer of zero.
                    driver.wake_by_ref();
                    runtime.poll_with(Some(Duration::ZERO));
                } else {
                    runtime.poll();
                }
                wake_yielded();
            }
        });
        runtime.block_on(main).expect("a shard's main task does not fail");
    }
}

/// The cores that this thread may run on.
pub(crate) fn allowed_cores() -> Vec<usize> {
    let allowed = sched_getaffinity(None).unwrap_or_else(|_| CpuSet::new());
    (0..CpuSet::MAX_CPU).filter(|&core| allowed.is_set(core)).collect()
}

pub(crate) fn pin_to(core: usize) -> io::Result<()> {
    let mut only = CpuSet::new();
    only.set(core);
    Ok(sched_setaffinity(None, &only)?)
}

/// Starts a task on the calling shard.
pub fn spawn(task: impl Future<Output = ()> + 'static) {
    #[cfg(any(test, feature = "testkit"))]
    if let Some(host) = crate::testkit::host::Host::installed() {
        return (host.spawn)(Box::pin(task));
    }
    compio::runtime::spawn(task).detach();
}

/// Waits for the shards, on a thread that is not one of them.
pub(crate) fn block_on<T>(work: impl Future<Output = T>) -> T {
    #[cfg(any(test, feature = "testkit"))]
    if let Some(host) = crate::testkit::host::Host::installed() {
        return host.block_on(work);
    }
    pollster::block_on(work)
}

pub async fn sleep_until(deadline: Instant) {
    compio::time::sleep_until(deadline).await;
}

/// The output of `work`, unless `interruption` resolves first.
pub async fn race<T>(work: impl Future<Output = T>, interruption: impl Future<Output = ()>) -> Option<T> {
    let (mut work, mut interruption) = (pin!(work), pin!(interruption));
    poll_fn(|context| match work.as_mut().poll(context) {
        Poll::Ready(output) => Poll::Ready(Some(output)),
        Poll::Pending => interruption.as_mut().poll(context).map(|()| None),
    })
    .await
}

/// The output of `work`, unless there is a deadline and it comes first.
pub async fn before<T>(deadline: Option<Instant>, work: impl Future<Output = T>) -> Option<T> {
    match deadline {
        Some(deadline) => race(work, sleep_until(deadline)).await,
        None => Some(work.await),
    }
}

/// Lets the shard look at its sockets, and run its other tasks.
pub async fn yield_now() {
    yield_until(wake_next_turn).await;
}

/// Lets the tasks run that are ready already.
pub(crate) async fn let_others_run() {
    yield_until(Waker::wake_by_ref).await;
}

async fn yield_until(wake: impl Fn(&Waker)) {
    let mut has_yielded = false;
    poll_fn(|context| {
        if std::mem::replace(&mut has_yielded, true) {
            return Poll::Ready(());
        }
        wake(context.waker());
        Poll::Pending
    })
    .await;
}

/// A TCP connection of the calling shard. The kernel uses buffers while an operation is under way, so they are
/// passed by value and handed back.
pub struct Socket(compio::net::TcpStream);

impl Socket {
    pub fn adopt(stream: std::net::TcpStream) -> io::Result<Self> {
        stream.set_nonblocking(false)?;
        stream.set_nodelay(true)?;
        compio::net::TcpStream::from_std(stream).map(Self)
    }

    /// Replaces the buffer's contents with what arrives, up to its capacity. It is empty at the end of the stream.
    pub async fn receive(&self, mut buffer: Vec<u8>) -> io::Result<Vec<u8>> {
        buffer.clear();
        let BufResult(result, buffer) = (&self.0).read(buffer).await;
        note_work();
        result.map(|_| buffer)
    }

    pub async fn send(&self, bytes: Vec<u8>) -> io::Result<Vec<u8>> {
        let BufResult(result, bytes) = (&self.0).write_all(bytes).await;
        result.map(|()| bytes)
    }

    /// Failing means that the connection is down already.
    pub fn shut_down(&self, how: Shutdown) {
        let how = match how {
            Shutdown::Read => rustix::net::Shutdown::Read,
            Shutdown::Write => rustix::net::Shutdown::Write,
            Shutdown::Both => rustix::net::Shutdown::Both,
        };
        _ = rustix::net::shutdown(&self.0, how);
    }
}
