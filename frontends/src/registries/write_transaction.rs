//! A write transaction that stays open over many requests.

use std::time::Instant;

use dialbook_engine::{Draft, Level, Shard, Unwritable};

use crate::base::Dependency;
use crate::registries::write_lock::WriteGuard;

/// A private version of a registry, under its write lock. Dropping it rolls it back and frees the lock.
pub struct WriteTransaction {
    pub draft: Draft,
    /// Its size so far, as its protocol counts it.
    pub size: usize,
    /// When it expires.
    pub deadline: Option<Instant>,
    guard: WriteGuard,
}

impl WriteTransaction {
    pub fn new(draft: Draft, guard: WriteGuard, deadline: Option<Instant>) -> Box<Self> {
        Box::new(Self { draft, size: 0, deadline, guard })
    }

    /// What its replies must wait for: the writes before its start, and those that it has read since.
    pub fn dependency(&self) -> Dependency {
        Dependency { generation: self.draft.generation(), level: self.draft.level() }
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
