//! Work on whole shards.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::LockMode;
use super::mailboxes::Want;
use crate::store::Partition;
use crate::{Level, Shard, Store, TableId};

impl Shard {
    /// Runs `work` with every shard locked.
    pub(crate) async fn with_all_shards<T>(&self, work: impl FnOnce(&mut Store) -> T) -> T {
        self.common.all_shard_locks.fetch_add(1, Relaxed);
        self.with_shards(0..self.shards(), |store| {
            let output = work(store);
            store.forget_old_ranges(self.durable_level());
            output
        })
        .await
    }

    /// Runs `work` on the joined stores of these shards, once no batch has a lock on them.
    pub(super) async fn with_shards<T>(
        &self,
        shards: impl IntoIterator<Item = usize>,
        work: impl FnOnce(&mut Store) -> T,
    ) -> T {
        if self.is_only_shard() {
            return work(self.participant.borrow_mut().store().expect("a lone shard's store never moves"));
        }
        let mut fetched = self.ask_shards(shards, Want::Lock(LockMode::Whole)).await;
        fetched.locks.sort_unstable_by_key(|(index, _)| *index);
        let stores = fetched.locks.iter_mut().map(|(_, lock)| lock.store.take());
        let mut whole = Store::join(stores.map(|store| *store.expect("a lock on a whole shard comes with its store")));
        let (output, level) = (work(&mut whole), whole.level);
        whole.split().zip(&mut fetched.locks).for_each(|(store, (_, lock))| lock.store = Some(Box::new(store)));
        self.release(&mut fetched, level);
        output
    }

    /// Looks at this shard's store as it is. Writes to its keys that have their levels may not have reached it yet.
    pub(crate) async fn peek<T>(&self, look: impl FnOnce(&Store) -> T) -> T {
        loop {
            if let Some(store) = self.participant.borrow_mut().store() {
                return look(store);
            }
            self.await_own_store().await;
        }
    }

    /// Waits for the locks on the whole shard that have been requested so far.
    pub(super) async fn await_own_store(&self) {
        self.ask_shards([self.index], Want::Copies(Level::MAX)).await;
    }

    /// Resolves once every procedure that had begun to run has taken its level. It holds nothing.
    pub async fn barrier(&self) {
        self.ask_shards((0..self.shards()).filter(|&shard| shard != self.index), Want::Copies(Level::MAX)).await;
    }

    /// The given tables at one level, which includes every transaction that has already run. It holds every shard.
    pub async fn snapshot(&self, tables: &[TableId]) -> Store {
        self.with_all_shards(|store| store.snapshot(tables, self.generation())).await
    }

    /// A snapshot of the shared tables, in which the sharded ones are empty. Its level is that of their last write.
    pub async fn shared_tables(&self) -> Store {
        self.peek(|store| Store {
            level: store.recent_ranges.newest(),
            generation: self.generation(),
            recent_ranges: Arc::default(),
            ..store.with_partitions(vec![Partition::new(&store.schema)])
        })
        .await
    }
}
