//! This instance's own data, as the pool network reaches it.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use dialbook_domain::subscribers::spanning::{MemberList, dirty};
use dialbook_domain::subscribers::{PoolId, Setup};
use dialbook_engine::{Change, Generation, Handle, LevelGrouping, Procedure, Store, TableId, Unwritable};
use tokio::sync::Semaphore;

use super::Unreachable;

/// Each listing takes a thread and pins a snapshot.
const LISTINGS_AT_ONCE: usize = 2;

pub struct LocalInstance {
    engine: Handle,
    pub setup: Arc<Setup>,
    listings: Arc<Semaphore>,
}

impl LocalInstance {
    pub fn new(engine: Handle, setup: Setup) -> Self {
        Self { engine, setup: Arc::new(setup), listings: Arc::new(Semaphore::new(LISTINGS_AT_ONCE)) }
    }

    /// `None` unless this node is its instance's active node. A link is valid for one generation only: between two of
    /// them, another node may have completed later exchanges than those still in flight here.
    pub fn active_generation(&self) -> Option<Generation> {
        Some(self.engine.generation()).filter(|_| self.engine.is_active())
    }

    /// Returns a count that from now on rises with every durable change that may have marked a pool dirty.
    pub fn watch_dirty_marks(&self) -> Arc<AtomicU64> {
        let changes = Arc::new(AtomicU64::new(0));
        let counted = changes.clone();
        self.engine.add_change_listener(move |change| match change {
            Change::Effect(key, _) if !dirty::MARKED_TABLES.contains(&key.table) => {}
            Change::EndOfRecord => {}
            Change::Effect(..) | Change::Everything => _ = counted.fetch_add(1, SeqCst),
        });
        changes
    }

    pub async fn snapshot(&self, tables: &[TableId]) -> Option<Store> {
        self.engine.past_snapshot(tables.to_vec()).await.ok()
    }

    /// Returns once the procedures' effects are durable. `None` if any of them could not be written in `generation`.
    pub async fn execute<P>(&self, generation: Generation, procedures: Vec<P>) -> Option<Vec<P::Output>>
    where
        P: Procedure<Context = Setup, Error = Unwritable, Output: Send> + Send + 'static,
    {
        if procedures.is_empty() {
            return Some(Vec::new());
        }
        let setup = self.setup.clone();
        let executing = self.engine.spawn(0, async move |shard| {
            if shard.generation() != generation {
                return None;
            }
            let mut executed = Vec::with_capacity(procedures.len());
            let level = shard.execute(&procedures, &setup, LevelGrouping::UpTo(procedures.len()), &mut executed).await;
            shard.durable(generation, level).await.ok()?;
            executed.into_iter().map(|procedure| procedure.result.ok()).collect()
        });
        executing.await.ok()?
    }

    /// From a snapshot, so that no shard waits however large the pool is.
    pub async fn members(&self, pool: &PoolId) -> Result<Option<MemberList>, Unreachable> {
        let permit = self.listings.clone().acquire_owned().await.map_err(|_| Unreachable)?;
        let (store, pool) = (self.snapshot(&MemberList::TABLES).await.ok_or(Unreachable)?, pool.clone());
        let listing = tokio::task::spawn_blocking(move || {
            let _permit = permit;
            MemberList::of(&store, &pool)
        });
        listing.await.map_err(|_| Unreachable)
    }
}
