//! What all of the engine's threads share.

use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use dialbook_wal::Identity;
use futures_channel::oneshot;

use crate::coordinator::{Mailboxes, Message};
use crate::durability::{Checkpointer, GroupCommit, LogSpace};
use crate::generations::Generations;
use crate::listeners::ChangeListeners;
use crate::runtime::{self, BootInstant};
use crate::{Error, Generation, Level, Schema, Shard, Store, Unwritable};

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
