//! One node's process and its disk, from start to start.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use dialbook_engine::testkit::disk::{Disk, Plan};
use dialbook_engine::testkit::replica::{self, Checkpoints, Preallocator, Threads};
use dialbook_engine::testkit::scheduler::{one_in, random};
use dialbook_engine::{Handle, Unwritable};

use super::setup::Setup;
use super::workload::schema;
use crate::replication::runtime::executor::{self, ThreadId, sleep};
use crate::replication::runtime::machine::MachineId;
use crate::replication::runtime::network::{self, Listener};
use crate::replication::runtime::{self, JoinHandle};
use crate::replication::{Cluster, MemberConfig, NodeId, Status};

/// The same interval as the engine's preallocator thread.
const PREALLOCATOR_TICK: Duration = Duration::from_millis(250);

pub struct Server {
    pub id: NodeId,
    /// As in its settings.
    members: BTreeMap<NodeId, MemberConfig>,
    disk: RefCell<Disk>,
    /// True during recovery too.
    is_started: Cell<bool>,
    process: RefCell<Option<Rc<Process>>>,
}

pub struct Process {
    pub cluster: Cluster,
    pub engine: Handle,
    /// A thread that does nothing else, and so is never blocked.
    main_thread: ThreadId,
    preallocator: RefCell<Preallocator>,
    preallocator_thread: ThreadId,
    is_stopping: Cell<bool>,
}

impl Process {
    pub fn is_active(&self) -> bool {
        self.engine.write_restriction() != Some(Unwritable::Standby)
            && executor::as_if_on(self.main_thread, || self.engine.is_active())
    }

    pub fn status(&self) -> Status {
        executor::as_if_on(self.main_thread, || self.cluster.status())
    }

    /// The task is cancelled if the process ends.
    pub fn run<T: 'static>(&self, work: impl AsyncFnOnce(Cluster) -> T + 'static) -> JoinHandle<T> {
        let cluster = self.cluster.clone();
        runtime::Handle(self.main_thread).spawn(async move { work(cluster).await })
    }
}

impl Server {
    pub fn new(id: NodeId, members: BTreeMap<NodeId, MemberConfig>) -> Rc<Self> {
        Rc::new(Self { id, members, disk: RefCell::default(), is_started: false.into(), process: None.into() })
    }

    pub fn machine(&self) -> MachineId {
        self.id as MachineId
    }

    pub fn disk(&self) -> Disk {
        self.disk.borrow().clone()
    }

    pub fn is_started(&self) -> bool {
        self.is_started.get()
    }

    pub fn process(&self) -> Option<Rc<Process>> {
        self.process.borrow().clone()
    }

    /// It is running, and is not about to end.
    pub fn is_sound(&self) -> bool {
        self.process().is_some_and(|process| !process.is_stopping.get()) && !self.disk().has_crashed()
    }

    /// Does nothing if it has been started. There is room on its disk again.
    pub fn start(self: &Rc<Self>, setup: &Setup) {
        if self.is_started.replace(true) {
            return;
        }
        network::change(|network| _ = network.without_power.remove(&self.machine()));
        self.disk().start(Plan::FAULTLESS);
        let (server, options) = (self.clone(), setup.options(self.id, self.members.clone()));
        // Often enough that a node which was away for a few seconds needs one, and slower than a node can load them.
        let checkpoint_tick = Duration::from_millis(500) + 8 * setup.sync_time;
        self.spawn_thread(async move {
            let start_engine = |folder, committed| replica::start(folder, schema(), random().usize(1..=2), committed);
            let listener = Listener::bind(server.machine());
            match Cluster::start_with(Arc::new(server.disk()), options, listener, start_engine) {
                Ok((threads, cluster)) => server.serve(threads, cluster, checkpoint_tick).await,
                Err(_) if server.disk().has_crashed() => {}
                Err(error) => panic!("node {} does not start: {error}", server.id),
            }
        });
    }

    async fn serve(self: Rc<Self>, threads: Threads, cluster: Cluster, checkpoint_tick: Duration) {
        let Threads { engine, shards, preallocator, checkpoints, outcome } = threads;
        for shard in shards {
            executor::spawn(executor::new_shard_thread(self.machine()), shard);
        }
        runtime::catch_up().await;
        let [main_thread, preallocator_thread] = [(); 2].map(|()| executor::new_thread(self.machine()));
        let process = Rc::new(Process {
            cluster,
            engine,
            main_thread,
            preallocator: preallocator.into(),
            preallocator_thread,
            is_stopping: false.into(),
        });
        self.process.replace(Some(process.clone()));
        runtime::Handle(preallocator_thread).spawn(async move {
            loop {
                process.preallocator.borrow_mut().step();
                sleep(PREALLOCATOR_TICK).await;
            }
        });
        self.spawn_thread(take_checkpoints(checkpoints, checkpoint_tick));
        if let Ok(Err(error)) = outcome.await {
            assert!(self.disk().has_crashed(), "node {} has ended: {error}", self.id);
        }
    }

    fn spawn_thread(&self, work: impl Future<Output = ()> + 'static) {
        executor::spawn(executor::new_thread(self.machine()), Box::pin(work));
    }

    /// The peers are told that its connections have ended, and what it has written stays in the cache.
    pub fn kill(&self) {
        self.is_started.set(false);
        self.process.take();
        executor::kill(self.machine());
    }

    pub fn stop(self: &Rc<Self>) {
        let Some(process) = self.process().filter(|process| !process.is_stopping.replace(true)) else { return };
        let (server, stopping) = (self.clone(), process.run(async |cluster| cluster.stop().await));
        runtime::spawn(async move {
            if stopping.await.is_ok() && server.process().is_some_and(|current| Rc::ptr_eq(&current, &process)) {
                server.kill();
            }
        });
    }

    pub fn cut_power(&self) {
        network::change(|network| _ = network.without_power.insert(self.machine()));
        self.kill();
        self.disk().crash();
    }

    pub fn wipe(&self) {
        self.kill();
        self.disk.take();
    }

    /// The engine notices before it writes again. Otherwise that write would fail, as on a failed disk.
    pub fn fill_disk(&self, free_bytes: usize) {
        let (Some(process), disk) = (self.process(), self.disk()) else { return };
        runtime::Handle(process.preallocator_thread).spawn(async move {
            disk.limit_growth(Some(free_bytes));
            process.preallocator.borrow_mut().step();
        });
    }
}

async fn take_checkpoints(checkpoints: Checkpoints, tick: Duration) {
    let pause = async || sleep(Duration::from_millis(10)).await;
    loop {
        sleep(tick).await;
        checkpoints.serve_requests(pause).await;
        if one_in(6) {
            _ = checkpoints.take(pause).await;
        }
    }
}
