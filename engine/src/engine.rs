//! Starting and stopping the engine's threads.

use std::io;
use std::rc::Rc;
use std::sync::{Arc, mpsc};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant, SystemTime};

use dialbook_wal::{Folder, Identity, Log, Malformed};
use futures_channel::oneshot;

use crate::common::Common;
use crate::coordinator::Message;
use crate::durability::restore::UpTo;
use crate::durability::{CheckpointRequest, Checkpointer, Flusher, GroupCommitPolicy, SegmentPreallocator};
use crate::runtime::{self, EventLoop};
use crate::{Handle, Level, LogWriter, Replica, Schema, Shard, Store, Unwritable};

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
