//! A write transaction that stays open over many requests.

use std::time::Instant;

use dialbook_engine::{Draft, Level, Shard, Store, Unwritable};

use crate::registries::write_lock::WriteGuard;

/// A private version of a registry, under its write lock. Dropping it rolls it back and frees the lock.
pub struct WriteTransaction {
    pub draft: Draft,
    /// Its size so far, as its protocol counts it.
    pub size: usize,
    /// The level that it started from, which its replies must wait for.
    pub level: Level,
    /// When it expires.
    pub deadline: Option<Instant>,
    guard: WriteGuard,
}

impl WriteTransaction {
    pub fn new(snapshot: Store, guard: WriteGuard, deadline: Option<Instant>) -> Box<Self> {
        Box::new(Self { level: snapshot.level(), draft: Draft::new(snapshot), size: 0, deadline, guard })
    }

    /// Drops the draft, and keeps the lock.
    pub fn into_guard(self) -> WriteGuard {
        self.guard
    }

    /// Makes its effects one transaction, and returns the level of that. `None` if it has no effects.
    pub async fn commit(self, shard: &Shard) -> Result<Option<Level>, Unwritable> {
        let level = shard.commit(self.draft).await;
        drop(self.guard);
        level
    }
}
