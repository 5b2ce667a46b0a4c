//! One boot of a server, from its recovery to its end.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use dialbook_wal::{Error, Identity};

use super::disk::Disk;
use super::model::{Batch, Model, Observation};
use super::scheduler::{self, one_in, random, until};
use super::workload::{Operation, OperationError, TABLES, schema};
use crate::common::Common;
use crate::durability::{Checkpointer, Flusher, GroupCommitPolicy, SegmentPreallocator};
use crate::{Executed, Level, LevelGrouping, Shard, Store, Unwritable};

const BATCHES_PER_CLIENT: usize = 25;
/// Far more than any boot needs, unless a wake-up is lost.
const MAX_STEPS: usize = 1_000_000;

pub struct Boot {
    server: Rc<Server>,
    flusher: Flusher,
    preallocator: SegmentPreallocator,
}

/// What the tasks share.
struct Server {
    disk: Arc<Disk>,
    common: Arc<Common>,
    shards: Vec<Rc<Shard>>,
    acknowledged: Cell<Level>,
    batches: RefCell<Vec<Batch>>,
    /// To be compared with the model, once that has caught up.
    snapshots: RefCell<Vec<Store>>,
    clients: Cell<usize>,
    has_met_full_disk: Cell<bool>,
}

impl Boot {
    pub fn recover(disk: &Arc<Disk>, model: &mut Model) -> Result<Self, Error> {
        let mut store = Store::empty(schema().into(), random().usize(1..=4));
        let recovered = dialbook_wal::recover(&**disk, Identity { created_s: 1 }, &mut store)?;
        model.restart_from(&store);
        let common = Common::new(&store, Checkpointer::new(u64::MAX, &recovered).0, recovered.identity);
        let (flusher, preallocator) = Flusher::new(common.clone(), disk.clone(), recovered.log);
        let is_patient = one_in(2);
        let shard = |(index, store)| {
            Shard::new(index, common.clone(), store, GroupCommitPolicy::new(is_patient, scheduler::now))
        };
        let server = Server {
            shards: store.split().enumerate().map(shard).map(Rc::new).collect(),
            disk: disk.clone(),
            common,
            acknowledged: model.acknowledged.into(),
            batches: RefCell::default(),
            snapshots: RefCell::default(),
            clients: random().usize(1..=5).into(),
            has_met_full_disk: false.into(),
        };
        Ok(Self { server: Rc::new(server), flusher, preallocator })
    }

    /// After a crash the tasks run on, with a disk that takes nothing, until every client knows what it ran.
    pub fn serve(self, model: &mut Model) {
        let Self { server, flusher, preallocator } = self;
        server.shards.iter().for_each(|shard| scheduler::spawn(shard.clone().serve()));
        (0..server.clients.get()).for_each(|_| scheduler::spawn(server.clone().run_client()));
        scheduler::spawn(server.clone().flush(flusher));
        scheduler::spawn(server.clone().checkpoint());
        scheduler::spawn(preallocate(preallocator));
        server.await_clients();
        if server.has_met_full_disk.get() {
            server.clients.set(1);
            scheduler::spawn(server.clone().resume());
            server.await_clients();
        }
        if one_in(2) {
            server.common.commit.close();
            (0..100).for_each(|_| scheduler::step());
        }
        scheduler::end_all();

        model.acknowledged = server.acknowledged.get();
        model.replay(&server.batches.take());
        server.snapshots.take().iter().for_each(|snapshot| model.check(snapshot));
    }
}

impl Server {
    fn await_clients(&self) {
        let waited = (0..MAX_STEPS).take_while(|_| self.clients.get() > 0).map(|_| scheduler::step()).count();
        assert!(waited < MAX_STEPS, "a client is stuck");
    }

    fn any_shard(&self) -> &Shard {
        &self.shards[random().usize(..self.shards.len())]
    }

    async fn run_client(self: Rc<Self>) {
        let shard = self.any_shard();
        for _ in (0..BATCHES_PER_CLIENT).take_while(|_| !self.disk.has_crashed()) {
            let operation = if one_in(3) { Operation::read } else { Operation::random };
            let operations: Vec<_> = (0..random().u8(1..5)).map(|_| operation()).collect();
            let generation = shard.generation();
            let (level, _) = self.run(shard, operations).await;
            // Otherwise it goes on at once, as a client that pipelines does.
            if !one_in(3) && shard.durable(generation, level).await.is_ok() {
                self.acknowledged.update(|acknowledged| acknowledged.max(level));
                self.disk.note("acknowledged batches");
            }
            until(|| one_in(2)).await;
        }
        self.clients.update(|clients| clients - 1);
    }

    /// Returns the level to wait for, and whether the disk was too full for any of them.
    async fn run(&self, shard: &Shard, operations: Vec<Operation>) -> (Level, bool) {
        let (not_before, generation, mut executed) = (self.acknowledged.get(), shard.generation(), Vec::new());
        let level = shard.execute(&operations, &(), LevelGrouping::LevelEach, &mut executed).await;
        if self.shards.len() > 1 && operations.iter().any(Operation::reads_undeclared) {
            self.disk.note("batches with undeclared keys");
        }
        let was_full = executed.iter().any(|it| it.result == Err(OperationError::Unwritable(Unwritable::Full)));
        self.has_met_full_disk.update(|has_met| has_met || was_full);
        let durable = shard.durable_level();
        if level <= durable && durable < self.common.commit.queued_level() {
            self.disk.note("reads that did not wait for others' writes");
        }
        let observation = |(operation, executed): (_, Executed<_>)| Observation {
            operation,
            not_after: durable.max(executed.depends_on),
            executed,
        };
        let observations = operations.into_iter().zip(executed).map(observation).collect();
        self.batches.borrow_mut().push(Batch {
            observations,
            not_before,
            spans_rollback: shard.generation() != generation,
        });
        (level, was_full)
    }

    /// Makes room, and tries until a write is no longer refused for want of it.
    async fn resume(self: Rc<Self>) {
        self.disk.make_room();
        while !self.disk.has_crashed() && self.run(self.any_shard(), vec![Operation::sure_write()]).await.1 {
            until(|| one_in(5)).await;
        }
        if self.common.log_space.error().is_none() {
            self.disk.note("resumptions after a full disk");
        }
        self.clients.set(0);
    }

    async fn flush(self: Rc<Self>, mut flusher: Flusher) {
        loop {
            until(|| self.common.commit.has_work()).await;
            match flusher.flush() {
                Ok(true) => {}
                Ok(false) => break drop(flusher.seal()),
                Err(_) => break self.roll_back(&mut flusher).await,
            }
        }
        // The preallocator would end with the flusher.
        std::future::pending().await
    }

    async fn roll_back(&self, flusher: &mut Flusher) {
        if !self.disk.has_crashed() {
            self.disk.note("failed logs");
        }
        flusher.give_up();
        let (shard, durable) = (self.any_shard(), self.common.commit.durable_level());
        assert_eq!(shard.roll_back().await, durable);
        let snapshot = shard.snapshot(&TABLES).await;
        assert_eq!(snapshot.level(), durable);
        self.snapshots.borrow_mut().push(snapshot);
    }

    async fn checkpoint(self: Rc<Self>) {
        while !self.common.log_space.has_failed() {
            until(|| one_in(20)).await;
            let shard = self.any_shard();
            let snapshot = shard.snapshot(&TABLES).await;
            if shard.durable(snapshot.generation(), snapshot.level()).await.is_ok()
                && self.common.checkpointer.write(&*self.disk, snapshot, Some(scheduler::meanwhile)).is_ok()
            {
                self.disk.note("checkpoints");
            }
        }
    }
}

async fn preallocate(mut preallocator: SegmentPreallocator) {
    while preallocator.step(Duration::ZERO) {
        until(|| one_in(8)).await;
    }
}
