//! Batched prefetch: short batches search the index together.
//!
//! A lookup is a chain of cache misses. A long batch overlaps the misses of its own keys, but a client that waits for
//! each reply sends batches of one. Such a batch registers its keys and yields, so that other ready tasks can do the
//! same. The first to resume prefetches for them all. This takes no lock and affects only speed.

use dialbook_index::Intent;

use super::Message;
use crate::store::owner;
use crate::txn::Access;
use crate::{Key, Procedure, Shard, runtime};

/// A batch of this many procedures has enough keys to prefetch by itself.
pub(super) const LONG_BATCH: usize = 8;

impl Shard {
    /// Prefetches the procedures' local keys, together with those of the other short batches that are ready.
    pub(super) async fn prefetch_with_ready_batches<R: Procedure>(&self, procedures: &[R], context: &R::Context) {
        procedures.iter().for_each(|procedure| procedure.declare_keys(context, &mut self.prefetch_keys.borrow_mut()));
        runtime::let_others_run().await;
        self.prefetch_pending();
    }

    /// Prefetches the keys of the small requests that have arrived together from other shards.
    pub(crate) fn prefetch_for_requests(&self, inbox: &[Message]) {
        for message in inbox {
            if let Message::Request(request) = message
                && request.key_batch.len() < LONG_BATCH
            {
                self.prefetch_keys.borrow_mut().keys.extend(request.key_batch.keys());
            }
        }
        self.prefetch_pending();
    }

    /// Whether short batches have yielded for a prefetch and are about to resume.
    pub(crate) fn has_pending_prefetch(&self) -> bool {
        !self.prefetch_keys.borrow().keys.is_empty()
    }

    /// Prefetches the keys that a batch will use in place.
    #[inline]
    pub(super) fn prefetch_in_place(&self, access: &mut Access<'_>, keys: &[Key], intent: Intent) {
        match access {
            Access::Whole(store) => store.prefetch(keys.iter().copied(), intent),
            Access::Keys(view) => view.home.prefetch(self.own(keys), intent),
        }
    }

    /// Prefetches those of the keys that are this shard's, for reading.
    #[inline]
    pub(super) fn prefetch_own(&self, keys: &[Key]) {
        self.participant
            .borrow_mut()
            .store()
            .into_iter()
            .for_each(|store| store.prefetch(self.own(keys), Intent::Read));
    }

    fn prefetch_pending(&self) {
        let mut prefetch_keys = self.prefetch_keys.borrow_mut();
        if prefetch_keys.keys.len() > 1
            && let Some(store) = self.participant.borrow_mut().store()
        {
            store.prefetch(self.own(&prefetch_keys.keys), prefetch_keys.intent());
        }
        prefetch_keys.clear();
    }

    #[inline]
    fn own(&self, keys: &[Key]) -> impl Iterator<Item = Key> {
        keys.iter().copied().filter(|key| owner(key.id, self.shards()) == self.index)
    }
}
