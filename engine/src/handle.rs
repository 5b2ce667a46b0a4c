//! Reaching the engine from outside its threads.

use std::rc::Rc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Weak};

use dialbook_wal::Folder;
use dialbook_wal::offline::Backup;
use futures_channel::oneshot;

use crate::common::Common;
use crate::durability::CheckpointRequest;
use crate::shard::Counters;
use crate::{Change, Error, Generation, Level, Shard, Store, TableId, TallyId, Unready, Unwritable};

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
