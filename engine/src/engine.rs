//! Starting and stopping the engine's threads, and reaching them from outside.

use std::io;
use std::rc::Rc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, Weak, mpsc};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant, SystemTime};

use dialbook_wal::offline::Backup;
use dialbook_wal::{Folder, Identity, Log, Malformed};
use futures_channel::oneshot;

use crate::coordinator::{Mailboxes, Message};
use crate::durability::restore::UpTo;
use crate::durability::{
    CheckpointRequest, Checkpointer, Flusher, GroupCommit, GroupCommitPolicy, LogSpace, SegmentPreallocator,
};
use crate::generations::Generations;
use crate::listeners::ChangeListeners;
use crate::runtime::{self, BootInstant, EventLoop};
use crate::shard::Counters;
use crate::{
    Change, Generation, Level, LogWriter, Replica, Schema, Shard, Store, TableId, TallyId, Unready, Unwritable,
};

pub const MAX_SHARDS: usize = 256;

pub struct Options {
    /// From 1 to [`MAX_SHARDS`].
    pub shards: usize,
    /// No checkpoint is taken for less log than this.
    pub checkpoint_log_bytes: u64,
    /// Under load, how long a shard with a core of its own looks for more work before it sleeps.
    pub busy_poll: Duration,
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Storage(#[from] dialbook_wal::Error),
    #[error("cannot start the engine's threads: {0}")]
    Threads(io::Error),
    #[error(transparent)]
    Unwritable(#[from] Unwritable),
    #[error("another server sent data that makes no sense: {0}")]
    Foreign(#[from] Malformed),
    #[error("the server is stopping")]
    Stopped,
}

/// What all threads share.
pub(crate) struct Common {
    pub schema: Arc<Schema>,
    pub mailboxes: Mailboxes,
    pub commit: GroupCommit,
    pub log_space: LogSpace,
    pub checkpointer: Checkpointer,
    pub generations: Generations,
    pub listeners: ChangeListeners,
    pub created_s: AtomicU64,
    /// How often every shard has been held at once.
    pub all_shard_locks: AtomicU64,
    /// Held while a [past snapshot](Shard::past_snapshot) is taken, and while a standby applies records, which leaves no
    /// undo data.
    pub snapshot_turn: futures_util::lock::Mutex<()>,
}

impl Common {
    pub fn new(store: &Store, checkpointer: Checkpointer, identity: Identity) -> Arc<Self> {
        Arc::new(Self {
            schema: store.schema.clone(),
            mailboxes: Mailboxes::new(store.partitions.len()),
            commit: GroupCommit::new(store),
            log_space: LogSpace::default(),
            checkpointer,
            generations: Generations::new(),
            listeners: ChangeListeners::default(),
            created_s: identity.created_s.into(),
            all_shard_locks: 0.into(),
            snapshot_turn: futures_util::lock::Mutex::new(()),
        })
    }

    /// As [`Handle::spawn`].
    pub fn spawn<T, F, S>(&self, shard: usize, task: S) -> impl Future<Output = Result<T, Error>> + use<T, F, S>
    where
        T: Send + 'static,
        F: Future<Output = T> + 'static,
        S: FnOnce(Rc<Shard>) -> F + Send + 'static,
    {
        let (reply, result) = oneshot::channel();
        let start = move |shard| runtime::spawn(async move { _ = reply.send(task(shard).await) });
        self.mailboxes.send(shard, Message::Task(Box::new(start)));
        async move { result.await.map_err(|_| Error::Stopped) }
    }

    pub fn empty_store(&self) -> Store {
        Store::empty(self.schema.clone(), self.mailboxes.shards())
    }

    #[inline]
    pub fn verdict(&self, generation: Generation, level: Level) -> Option<Result<Level, Unwritable>> {
        // Read first, so that they are known to be of this generation.
        let durable =
            Some(self.commit.durable_level()).filter(|&durable| durable >= level && self.generations.has_lease());
        let verdict = if self.generations.current().is_same(generation) {
            Ok(durable?)
        } else {
            self.generations.verdict(generation, level)
        };
        Some(verdict.and_then(|level| generation.unready().map_or(Ok(level), |why| Err(Unwritable::Unready(why)))))
    }

    /// Releases the replies that waited for a flush of this many batches and bytes.
    pub fn acknowledge(&self, level: Level, batches: u32, bytes: usize) {
        self.log_space.release(bytes);
        self.commit.publish(level, batches);
        self.mailboxes.notify_disk_waiters();
    }

    /// The caller has every shard locked, with `store` at a durable level. Replies that wait for a higher one fail.
    pub fn end_generation(&self, store: &mut Store) {
        let level = store.level;
        store.forget_all_writes();
        self.commit.counts.recount(store);
        self.commit.targets.recount(store);
        // A cluster may keep more than it has acknowledged, which must not pass for acknowledged in the old generation.
        let surviving = level.min(self.commit.durable_level());
        self.log_space.release_all();
        self.commit.reset(surviving);
        self.generations
            .end(surviving, if self.log_space.has_failed() { Unwritable::Failed } else { Unwritable::Unconfirmed });
        self.commit.reset(level);
        self.generations
            .set_lease((self.generations.write_restriction() == Some(Unwritable::Degraded)).then(BootInstant::now));
        self.mailboxes.notify_disk_waiters();
    }
}

type LogOutcome = oneshot::Sender<Result<(), Error>>;

/// Owns the threads. Dropping it without [`Engine::stop`] leaves them running.
pub struct Engine {
    handle: Handle,
    shards: Vec<JoinHandle<()>>,
    checkpointer: JoinHandle<()>,
    preallocator: JoinHandle<()>,
    log_outcome: oneshot::Receiver<Result<(), Error>>,
}

impl Engine {
    /// Recovers the folder's store, or makes one, and starts serving it.
    pub fn start(folder: Arc<dyn Folder>, schema: Schema, options: &Options) -> Result<Self, Error> {
        let started = Self::start_with(folder.clone(), schema, options, Level::MAX, |engine, log, outcome| {
            let (engine, (flusher, preallocator)) = (engine.clone(), Flusher::new(engine.common.clone(), folder, log));
            spawn("log", move || _ = outcome.send(flusher.run(&engine)))?;
            Ok((preallocator, ()))
        });
        started.map(|(engine, ())| engine)
    }

    /// The same for a member of a cluster, which serves only the log up to `committed` and leaves the rest to the
    /// caller.
    pub fn start_replica(
        folder: Arc<dyn Folder>,
        schema: Schema,
        options: &Options,
        committed: Level,
    ) -> Result<(Self, (Replica, LogWriter)), Error> {
        Self::start_with(folder.clone(), schema, options, committed, |engine, log, outcome| {
            let (writer, preallocator) = LogWriter::new(engine.common.clone(), folder.clone(), log);
            Ok((preallocator, (Replica::new(engine.clone(), folder, outcome), writer)))
        })
    }

    fn start_with<T>(
        folder: Arc<dyn Folder>,
        schema: Schema,
        options: &Options,
        up_to: Level,
        take_log: impl FnOnce(&Handle, Log, LogOutcome) -> Result<(SegmentPreallocator, T), Error>,
    ) -> Result<(Self, T), Error> {
        assert!((1..=MAX_SHARDS).contains(&options.shards));
        let (started, schema) = (Instant::now(), Arc::new(schema));
        let created_s = SystemTime::UNIX_EPOCH.elapsed().map_or(0, |age| age.as_secs());
        let mut store = Store::empty(schema.clone(), options.shards);
        let recovered = dialbook_wal::recover(&*folder, Identity { created_s }, &mut UpTo(up_to, &mut store))?;
        tracing::info!("opened {} at level {} in {:.0?}", folder.path().display(), store.level, started.elapsed());

        let (checkpointer, checkpoint_requests) = Checkpointer::new(options.checkpoint_log_bytes, &recovered);
        let common = Common::new(&store, checkpointer, recovered.identity);
        let (shards, driver_name) = start_shards(&common, store, options.busy_poll)?;
        let handle = Handle { common, folder: Arc::downgrade(&folder), driver_name };

        let (report_log_outcome, log_outcome) = oneshot::channel();
        let (preallocator, log_owner) = take_log(&handle, recovered.log, report_log_outcome)?;
        let preallocator = spawn("log-keeper", move || preallocator.run())?;
        let (engine, last) = (handle.clone(), recovered.checkpoint_level);
        let checkpointer =
            spawn("checkpoint", move || Checkpointer::run(&engine, &*folder, checkpoint_requests, last))?;
        Ok((Self { handle, shards, checkpointer, preallocator, log_outcome }, log_owner))
    }

    pub fn handle(&self) -> &Handle {
        &self.handle
    }

    /// Resolves if the disk has failed and can't even be read back. The process should then end without `stop`.
    pub async fn failure(&mut self) -> Error {
        match (&mut self.log_outcome).await {
            Ok(Err(error)) => error,
            Ok(Ok(())) | Err(oneshot::Canceled) => Error::Stopped,
        }
    }

    /// Takes a last checkpoint, seals the log and ends the threads.
    pub fn stop(self) -> Result<(), Error> {
        let common = &self.handle.common;
        common.checkpointer.request(CheckpointRequest::Last);
        join(self.checkpointer);
        common.commit.close();
        let outcome = pollster::block_on(self.log_outcome).map_err(|_| Error::Stopped)?;
        join(self.preallocator);
        (0..self.shards.len()).for_each(|shard| common.mailboxes.send(shard, Message::Stop));
        self.shards.into_iter().for_each(join);
        outcome
    }
}

fn spawn(name: &str, work: impl FnOnce() + Send + 'static) -> Result<JoinHandle<()>, Error> {
    thread::Builder::new().name(name.to_owned()).spawn(work).map_err(Error::Threads)
}

fn join(thread: JoinHandle<()>) {
    thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
}

/// Returns the threads, and the name of the I/O driver that they use.
fn start_shards(
    common: &Arc<Common>,
    store: Store,
    busy_poll: Duration,
) -> Result<(Vec<JoinHandle<()>>, &'static str), Error> {
    let allowed_cores = runtime::allowed_cores();
    let busy_poll = if common.mailboxes.shards() <= allowed_cores.len() { busy_poll } else { Duration::ZERO };
    // With fewer shards than cores, several servers would all choose the same ones.
    let cores = Some(allowed_cores).filter(|cores| cores.len() == common.mailboxes.shards());
    let (report, reports) = mpsc::channel();
    let start = |(index, store): (usize, Store)| {
        let (common, report, core) = (common.clone(), report.clone(), cores.as_ref().map(|cores| cores[index]));
        spawn(&format!("shard-{index}"), move || {
            if let Some(Err(error)) = core.map(runtime::pin_to) {
                tracing::warn!("shard {index} is not pinned to a core: {error}");
            }
            match EventLoop::new() {
                Err(error) => _ = report.send(Err(error)),
                Ok(event_loop) => {
                    _ = report.send(Ok(event_loop.driver_name()));
                    event_loop.run(
                        busy_poll,
                        Rc::new(Shard::new(
                            index,
                            common,
                            store,
                            GroupCommitPolicy::new(!busy_poll.is_zero(), Instant::now),
                        ))
                        .serve(),
                    );
                }
            }
        })
    };
    let threads: Vec<_> = store.split().enumerate().map(start).collect::<Result<_, _>>()?;
    let drivers: Vec<_> = reports.iter().take(threads.len()).collect::<Result<_, _>>().map_err(Error::Threads)?;
    let driver = if drivers.contains(&"epoll") { "epoll" } else { "io_uring" };
    if driver == "epoll" {
        tracing::warn!("io_uring is not available here, so shards fall back to epoll");
    }
    let pinned = if cores.is_some() { "pinned" } else { "not pinned" };
    tracing::info!("shards: {}, on {driver}, {pinned}", threads.len());
    Ok((threads, driver))
}

/// One shard's size, and its work since the start.
pub struct ShardReport {
    pub records: u64,
    /// Procedures run for its connections.
    pub requests: u64,
    /// Batches of messages sent to another shard.
    pub hops: u64,
    /// Uses of the two locks that all shards share: the sequencer's and the log's.
    pub shared_writes: u64,
}

/// Reaches the engine from any thread.
#[derive(Clone)]
pub struct Handle {
    pub(crate) common: Arc<Common>,
    /// Weak, so that a handle does not keep a stopped engine's folder locked.
    pub(crate) folder: Weak<dyn Folder>,
    pub(crate) driver_name: &'static str,
}

impl Handle {
    pub fn shards(&self) -> usize {
        self.common.mailboxes.shards()
    }

    pub fn driver_name(&self) -> &'static str {
        self.driver_name
    }

    /// When the store was made, in seconds since 1970.
    pub fn created_s(&self) -> u64 {
        self.common.created_s.load(SeqCst)
    }

    pub fn durable_level(&self) -> Level {
        self.common.commit.durable_level()
    }

    /// A durable level, and how many keys each of the tables has at it.
    pub fn counts(&self, tables: &[TableId]) -> (Level, Vec<u64>) {
        self.common.commit.counts.durable(tables)
    }

    /// How often every shard has been held at once.
    pub fn all_shard_locks(&self) -> u64 {
        self.common.all_shard_locks.load(SeqCst)
    }

    /// False on a standby.
    pub fn is_active(&self) -> bool {
        self.common.generations.is_active()
    }

    /// As [`Shard::write_restriction`].
    pub fn write_restriction(&self) -> Option<Unwritable> {
        self.common.generations.write_restriction()
    }

    /// As [`Shard::generation`].
    pub fn generation(&self) -> Generation {
        self.common.generations.current()
    }

    /// Why this server may answer nothing from its data.
    pub fn unready(&self) -> Option<Unready> {
        self.generation().unready()
    }

    /// What [`Shard::durable`] would give, or `None` if it would wait.
    pub fn verdict(&self, generation: Generation, level: Level) -> Option<Result<Level, Unwritable>> {
        self.common.verdict(generation, level)
    }

    /// Calls `listener` with every change from now on, in order and once it is durable. The log waits for each call.
    pub fn add_change_listener(&self, listener: impl Fn(&Change<'_>) + Send + Sync + 'static) {
        self.common.listeners.add(Box::new(listener));
    }

    /// Why writes are refused, or soon will be.
    pub fn disk_error(&self) -> Option<Unwritable> {
        self.common.log_space.error()
    }

    /// Starts a task on a shard. It runs to its end whether or not the result is awaited.
    pub fn spawn<T, F, S>(&self, shard: usize, task: S) -> impl Future<Output = Result<T, Error>> + use<T, F, S>
    where
        T: Send + 'static,
        F: Future<Output = T> + 'static,
        S: FnOnce(Rc<Shard>) -> F + Send + 'static,
    {
        self.common.spawn(shard, task)
    }

    /// From now on, [`Txn::is_referred_to`](crate::Txn::is_referred_to) and
    /// [`Txn::has_more_targets`](crate::Txn::has_more_targets) hold no shard for this tally, which must be the same at each
    /// call. It takes effect whether or not the result is awaited.
    pub fn track_targets(&self, tally: TallyId) -> impl Future<Output = Result<(), Error>> + use<> {
        self.spawn(0, async move |shard| {
            let targets = &shard.common.commit.targets;
            if targets.tally().is_none() {
                shard.with_all_shards(|store| targets.track(tally, store)).await;
            }
        })
    }

    /// A snapshot that may be shown.
    pub async fn durable_snapshot(&self, tables: Vec<TableId>) -> Result<Store, Error> {
        let snapshot = self.stored_snapshot(tables).await?;
        snapshot.generation().unready().map_or(Ok(snapshot), |why| Err(Unwritable::Unready(why).into()))
    }

    /// A snapshot of what is durable here, for the server's own use. It need not be the cluster's data.
    pub async fn stored_snapshot(&self, tables: Vec<TableId>) -> Result<Store, Error> {
        self.spawn(0, async move |shard| {
            let snapshot = shard.snapshot(&tables).await;
            shard.durable(snapshot.generation().with_unready(None), snapshot.level()).await?;
            Ok(snapshot)
        })
        .await?
    }

    /// Takes a checkpoint, and returns its level.
    pub async fn checkpoint(&self) -> Result<Level, Error> {
        let (reply, outcome) = oneshot::channel();
        self.common.checkpointer.request(CheckpointRequest::Now(reply));
        outcome.await.map_err(|_| Error::Stopped)?
    }

    /// Opens the files that hold all that is durable. It waits for the disk.
    pub fn backup(&self) -> Result<Backup, Error> {
        if let Some(why) = self.unready() {
            return Err(Unwritable::Unready(why).into());
        }
        Ok(Backup::open(&*self.folder.upgrade().ok_or(Error::Stopped)?, || self.durable_level())?)
    }

    pub async fn report(&self) -> Result<Vec<ShardReport>, Error> {
        let report = async |shard: Rc<Shard>| {
            let records = shard.peek(|store| store.partitions[0].records() as u64).await;
            let Counters { requests, hops, shared_writes } = shard.counters.get();
            ShardReport { records, requests, hops, shared_writes }
        };
        let mut reports = Vec::new();
        for pending in Vec::from_iter((0..self.shards()).map(|index| self.spawn(index, report))) {
            reports.push(pending.await?);
        }
        Ok(reports)
    }
}
