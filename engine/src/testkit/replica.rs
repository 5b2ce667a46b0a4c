//! A cluster member's engine, with what its threads would do left to the caller.

use std::rc::Rc;
use std::sync::Arc;
use std::sync::mpsc::Receiver;
use std::time::Duration;

use dialbook_wal::{Folder, Identity};
use futures_channel::oneshot;

use super::host::Task;
use super::scheduler;
use crate::common::Common;
use crate::durability::restore::UpTo;
use crate::durability::{CheckpointRequest, Checkpointer, GroupCommitPolicy, SegmentPreallocator};
use crate::{Error, Handle, Level, LogWriter, Replica, Schema, Shard, Store, Unwritable};

pub struct Threads {
    pub engine: Handle,
    pub shards: Vec<Task>,
    pub preallocator: Preallocator,
    pub checkpoints: Checkpoints,
    /// Resolves when the server is to end.
    pub outcome: oneshot::Receiver<Result<(), Error>>,
}

/// As [`Engine::start_replica`](crate::Engine::start_replica).
pub fn start(
    folder: Arc<dyn Folder>,
    schema: Schema,
    shards: usize,
    committed: Level,
) -> Result<(Threads, (Replica, LogWriter)), Error> {
    let mut store = Store::empty(schema.into(), shards);
    let recovered = dialbook_wal::recover(&*folder, Identity { created_s: 1 }, &mut UpTo(committed, &mut store))?;
    let (checkpointer, requests) = Checkpointer::new(u64::MAX, &recovered);
    let common = Common::new(&store, checkpointer, recovered.identity);
    let serve = |(index, store)| -> Task {
        Box::pin(
            Rc::new(Shard::new(index, common.clone(), store, GroupCommitPolicy::new(false, scheduler::now))).serve(),
        )
    };
    let shards = store.split().enumerate().map(serve).collect();
    let engine = Handle { common: common.clone(), folder: Arc::downgrade(&folder), driver_name: "simulated" };
    let (writer, preallocator) = LogWriter::new(common, folder.clone(), recovered.log);
    let (report_outcome, outcome) = oneshot::channel();
    let replica = Replica::new(engine.clone(), folder.clone(), report_outcome);
    let checkpoints = Checkpoints { engine: engine.clone(), folder, requests };
    Ok((Threads { engine, shards, preallocator: Preallocator(preallocator), checkpoints, outcome }, (replica, writer)))
}

pub struct Preallocator(SegmentPreallocator);

impl Preallocator {
    /// Makes the segment that has been ordered, if any, and measures the free space.
    pub fn step(&mut self) {
        self.0.step(Duration::ZERO);
    }
}

pub struct Checkpoints {
    engine: Handle,
    folder: Arc<dyn Folder>,
    requests: Receiver<CheckpointRequest>,
}

impl Checkpoints {
    /// Takes the checkpoints that a caller waits for.
    pub async fn serve_requests(&self, pause: impl AsyncFn()) {
        while let Ok(request) = self.requests.try_recv() {
            if let CheckpointRequest::Now(reply) = request {
                _ = reply.send(self.take(&pause).await);
            }
        }
    }

    /// `pause` lets some time pass, while the snapshot's level is not yet committed.
    pub async fn take(&self, pause: impl AsyncFn()) -> Result<Level, Error> {
        let common = &self.engine.common;
        let snapshot = self.engine.stored_snapshot(common.schema.tables().map(|spec| spec.id).collect()).await?;
        let level = snapshot.level();
        while self.engine.generation().is_same(snapshot.generation()) && !common.log_space.has_failed() {
            if common.checkpointer.is_committed(level) {
                return common.checkpointer.write(&*self.folder, snapshot, None::<fn()>).map(|_| level);
            }
            pause().await;
        }
        Err(Unwritable::Unconfirmed.into())
    }
}
