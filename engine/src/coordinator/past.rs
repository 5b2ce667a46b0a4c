//! Snapshots of a level that is already durable, which neither lock every shard nor wait for the disk.
//!
//! Each shard copies its own part at a moment of its own, so the copies have different writes above that level. All of
//! those are then undone in the copy, with the undo data that the backlog has anyway. Undoing a write that a part never
//! had does no harm: a key's oldest undo entry is applied last, and that has its value at the snapshot's level.

use futures_util::future::try_join_all;

use crate::txn::journal;
use crate::{Error, Handle, Level, Shard, Store, TableId, Unwritable, runtime};

/// How many effects are undone before the shard's other tasks get to run.
const UNDONE_IN_ONE_TURN: usize = 512;

impl Shard {
    /// The given tables at the durable level, or at the end of the flush that has `level` if that is later. Its tallies
    /// are exact only for references from these tables. It must be polled to completion.
    pub async fn past_snapshot(&self, tables: &[TableId], level: Level) -> Store {
        let _turn = self.common.snapshot_turn.lock().await;
        loop {
            let generation = self.generation();
            let level = self.common.commit.start_copying_undo(level.max(self.durable_level()));
            let parts = try_join_all((0..self.shards()).map(|owner| {
                let tables = tables.to_vec();
                self.common.spawn(owner, async move |shard| {
                    shard.with_shards([owner], |store| store.snapshot(&tables, generation)).await
                })
            }));
            // The shards stop only after their last task.
            let Ok(parts) = parts.await else { return std::future::pending().await };
            // After a rollback, the parts may be of different histories.
            let Some(undo) = self.common.commit.take_copied_undo() else { continue };
            if !self.generation().is_same(generation) {
                continue;
            }
            // Any part's shared tables will do, as they are undone too.
            let mut store = parts[0].with_partitions(Vec::new());
            (store.partitions, store.level) = (parts.into_iter().flat_map(|part| part.partitions).collect(), level);
            let mut effects =
                Vec::from_iter(journal::effects(undo.bytes()).filter(|(key, _)| tables.contains(&key.table)));
            effects.reverse();
            for effects in effects.chunks(UNDONE_IN_ONE_TURN) {
                store.apply(effects);
                runtime::yield_now().await;
            }
            store.settle();
            return store;
        }
    }
}

impl Handle {
    /// A [past snapshot](Shard::past_snapshot) that may be shown. It has every write that has been acknowledged.
    pub async fn past_snapshot(&self, tables: Vec<TableId>) -> Result<Store, Error> {
        let taking = self.spawn(0, async move |shard| {
            let snapshot = shard.past_snapshot(&tables, 0).await;
            shard.durable(snapshot.generation(), snapshot.level()).await?;
            Ok::<_, Unwritable>(snapshot)
        });
        Ok(taking.await??)
    }
}
