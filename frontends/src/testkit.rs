//! A server with no socket, thread, disk or clock, for testing and fuzzing sessions under the real driver.
//!
//! Nothing happens by itself. The test says when a client sends, when the log is flushed or lost, and how time passes.

use std::cell::{Cell, RefCell};
use std::future::poll_fn;
use std::net::{Ipv4Addr, Shutdown, SocketAddr};
use std::pin::pin;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll, Wake, Waker};
use std::time::{Duration, Instant, SystemTime};
use std::{io, mem};

use dialbook_domain::subscribers::Setup;
use dialbook_engine::testkit::disk::{Disk, Plan};
use dialbook_engine::testkit::host::{self, Host, Task};
use dialbook_engine::testkit::replica;
use dialbook_engine::{Replica, Shard, Store, Unready, Unwritable, runtime};
use futures_util::FutureExt;
use futures_util::future::LocalBoxFuture;

use crate::admission::overload::{self, LoadMonitor};
use crate::admission::{Access, Client};
use crate::registries::{Equipment, Portability, Routing, ServerContext, Subscribers};
use crate::session::{self, Service};
use crate::transport::{ConnectionTable, Io};

thread_local! {
    static TASKS: RefCell<Vec<Task>> = const { RefCell::new(Vec::new()) };
    static SHARD: RefCell<Option<Rc<Shard>>> = const { RefCell::new(None) };
}

/// A thread has one at a time. It is the active node of a cluster whose other nodes are the test.
pub struct TestServer {
    pub context: ServerContext,
    replica: Replica,
    shard: Rc<Shard>,
    connection_table: ConnectionTable,
    now: Rc<Cell<Instant>>,
}

impl TestServer {
    pub fn start(setup: Setup, shards: usize) -> Self {
        let spawn = |task| TASKS.with_borrow_mut(|tasks| tasks.push(task));
        Host { time_since_boot: || Duration::ZERO, spawn, run_shards: settle, wait_for_sync: || () }.install();
        let disk = Disk::default();
        disk.start(Plan::FAULTLESS);
        let started = replica::start(Arc::new(disk), dialbook_domain::schema(), shards, 0);
        let (mut threads, (replica, _writer)) = started.expect("the disk is sound");
        threads.preallocator.step();
        threads.shards.into_iter().for_each(spawn);
        let engine = threads.engine;
        block_on(engine.spawn(0, async |shard| SHARD.set(Some(shard)))).expect("the shard runs");

        let (equipment, _) = Equipment::open(&Default::default(), setup.schema, None).expect("it has no log");
        let context = ServerContext {
            cluster: None,
            started: SystemTime::now(),
            load_monitor: LoadMonitor::new(&overload::Settings::default()).expect("the system tells its memory"),
            portability: Arc::new(Portability::new(&engine, Default::default(), true)),
            subscribers: Arc::new(Subscribers::new(setup, true)),
            routing: Arc::new(Routing::new(Default::default(), true)),
            equipment: Arc::new(equipment),
            engine,
        };
        let shard = SHARD.take().expect("it has just been set");
        let server = Self {
            context,
            replica,
            shard,
            connection_table: ConnectionTable::default(),
            now: Rc::new(Instant::now().into()),
        };
        server.activate();
        server
    }

    pub fn connect<S: Service>(&self, service: &Arc<S>) -> TestClient {
        let address = SocketAddr::from((Ipv4Addr::LOCALHOST, 1));
        let client = Client { address, local: address, access: Access::Write, is_tls: false };
        let registration = self.connection_table.register("test", 1, client, self.context.load_monitor.clone());
        let pipe = Rc::new(Pipe { now: self.now.clone(), state: RefCell::default() });
        let counters = self.connection_table.meter.counters(0);
        runtime::spawn(session::serve_connection(
            self.shard.clone(),
            pipe.clone(),
            registration,
            counters,
            service.clone(),
        ));
        settle();
        TestClient(pipe)
    }

    /// Makes all that has been written durable, and what is written because of that.
    pub fn flush(&self) {
        while let Some(proposal) = self.replica.next_proposal().now_or_never() {
            self.replica.committed(proposal.ack_token.level, &proposal.bytes);
            self.replica.acknowledge(proposal.ack_token);
            settle();
        }
    }

    /// Undoes all that is not durable, and leaves the server a standby.
    pub fn stand_down(&self) {
        self.replica.refuse_writes(Unwritable::Standby);
        block_on(self.replica.step_down()).expect("the shard runs");
    }

    pub fn activate(&self) {
        block_on(self.replica.activate(None)).expect("the shard runs");
        self.replica.set_lease(None);
        settle();
    }

    /// For a standby.
    pub fn set_unready(&self, why: Option<Unready>) {
        self.replica.set_unready(why);
    }

    pub fn pass_time(&self, time: Duration) {
        self.now.update(|now| now + time);
        settle();
    }

    /// Of all that has been written, durable or not.
    pub fn snapshot(&self) -> Store {
        let tables = dialbook_domain::registry_tables();
        block_on(self.shard.snapshot(&tables))
    }
}

impl Drop for TestServer {
    fn drop(&mut self) {
        drop(TASKS.take());
        host::end_turn();
    }
}

pub struct TestClient(Rc<Pipe>);

impl TestClient {
    /// Returns once the server has done all that it can.
    pub fn send(&self, bytes: impl AsRef<[u8]>) {
        self.0.state.borrow_mut().to_server.extend_from_slice(bytes.as_ref());
        settle();
    }

    /// What has come since the last time.
    pub fn received(&self) -> Vec<u8> {
        mem::take(&mut self.0.state.borrow_mut().to_client)
    }

    pub fn hang_up(&self) {
        self.0.state.borrow_mut().has_hung_up = true;
        settle();
    }

    /// From now on the server's sends fail, as after a reset that its receive has yet to see.
    pub fn fail_sends(&self) {
        self.0.state.borrow_mut().fails_sends = true;
    }

    pub fn is_closed(&self) -> bool {
        self.0.state.borrow().is_closed
    }
}

struct Pipe {
    now: Rc<Cell<Instant>>,
    state: RefCell<PipeState>,
}

#[derive(Default)]
struct PipeState {
    to_server: Vec<u8>,
    to_client: Vec<u8>,
    has_hung_up: bool,
    fails_sends: bool,
    is_closed: bool,
}

/// It wakes no task, since [`settle`] polls them all.
impl Io for Pipe {
    fn receive(self: Rc<Self>, _: Vec<u8>) -> LocalBoxFuture<'static, io::Result<Vec<u8>>> {
        Box::pin(poll_fn(move |_| {
            let state = &mut *self.state.borrow_mut();
            let is_ready = !state.to_server.is_empty() || state.has_hung_up;
            if is_ready { Poll::Ready(Ok(mem::take(&mut state.to_server))) } else { Poll::Pending }
        }))
    }

    fn send(&self, bytes: Vec<u8>) -> LocalBoxFuture<'_, io::Result<Vec<u8>>> {
        if self.state.borrow().fails_sends {
            return Box::pin(async { Err(io::ErrorKind::BrokenPipe.into()) });
        }
        self.state.borrow_mut().to_client.extend_from_slice(&bytes);
        Box::pin(async { Ok(bytes) })
    }

    fn send_close_notify(&self) -> LocalBoxFuture<'_, ()> {
        Box::pin(async {})
    }

    fn shut_down(&self, _: Shutdown) {
        self.state.borrow_mut().is_closed = true;
    }

    fn now(&self) -> Instant {
        self.now.get()
    }

    fn sleep_until(&self, deadline: Instant) -> LocalBoxFuture<'static, ()> {
        let now = self.now.clone();
        Box::pin(poll_fn(move |_| if now.get() < deadline { Poll::Pending } else { Poll::Ready(()) }))
    }

    fn yield_now(&self) -> LocalBoxFuture<'static, ()> {
        Box::pin(runtime::yield_now())
    }
}

/// Polls every task, again and again until none has woken another or started one.
fn settle() {
    struct Woken(AtomicBool);
    impl Wake for Woken {
        fn wake(self: Arc<Self>) {
            self.0.store(true, Relaxed);
        }
    }
    thread_local!(static WOKEN: Arc<Woken> = Arc::new(Woken(false.into())));

    let (woken, waker) = WOKEN.with(|woken| (woken.clone(), Waker::from(woken.clone())));
    loop {
        let mut tasks = TASKS.take();
        tasks.retain_mut(|task| task.as_mut().poll(&mut Context::from_waker(&waker)).is_pending());
        let started = TASKS.replace(tasks);
        host::end_turn();
        if !woken.0.swap(false, Relaxed) && started.is_empty() {
            return;
        }
        TASKS.with_borrow_mut(|tasks| tasks.extend(started));
    }
}

fn block_on<T>(work: impl Future<Output = T>) -> T {
    let mut work = pin!(work);
    loop {
        let output = work.as_mut().now_or_never();
        settle();
        if let Some(output) = output {
            return output;
        }
    }
}
