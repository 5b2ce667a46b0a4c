//! The participant's side of locking: the shard that owns the keys grants locks on them, and applies the changes.

use super::{LockGrant, LockId, LockMode, LockRequest, LockTable, Message, Payload};
use crate::limits::{ALL_GRANTS_BYTES, GRANT_BYTES, MIN_GRANT_BYTES};
use crate::{Key, Store};

/// A shard's data and its lock table.
pub(crate) struct Participant {
    shard: usize,
    /// `None` while the store has moved to the coordinator that locked every shard.
    store: Option<Store>,
    locks: LockTable<LockRequest>,
    /// The total size of the values copied into grants that are not yet released.
    granted_bytes: usize,
}

impl Participant {
    pub fn new(shard: usize, store: Store) -> Self {
        Self { shard, store: Some(store), locks: LockTable::default(), granted_bytes: 0 }
    }

    pub fn are_free(&self, mode: LockMode, keys: &[Key]) -> bool {
        self.locks.are_free(mode, keys)
    }

    /// The caller must hold a lock on this shard, or have found its keys free.
    pub fn store(&mut self) -> &mut Store {
        self.store.as_mut().expect("the store moves away only under an exclusive lock")
    }

    /// For a caller that holds no lock, and so must change no data.
    pub fn store_if_present(&mut self) -> Option<&mut Store> {
        self.store.as_mut()
    }

    /// Returns the grant and the shard to send it to, or `None` if the request has to wait.
    pub fn request(&mut self, request: LockRequest) -> Option<(usize, Message)> {
        let (lock_id, is_granted) = self.locks.request(request.mode, request.key_batch.keys());
        if is_granted {
            return Some(self.grant(lock_id, request));
        }
        self.locks.wait(lock_id, request);
        None
    }

    /// Applies a grant's changes and releases its locks. Returns the grants that this unblocks.
    pub fn release(&mut self, grant: LockGrant) -> impl Iterator<Item = (usize, Message)> {
        debug_assert_eq!(grant.owner, self.shard, "a grant returns to the shard that made it");
        let granted = match grant.payload {
            Payload::Keys(key_batch) => {
                self.granted_bytes -= key_batch.filled_bytes();
                key_batch.apply_to(self.store());
                self.locks.release(grant.lock_id, key_batch.keys())
            }
            Payload::Store(store) => {
                debug_assert!(
                    self.store.is_none() && self.granted_bytes == 0,
                    "a lock on the whole shard is exclusive"
                );
                self.store = Some(store);
                self.locks.release(grant.lock_id, std::iter::empty())
            }
        };
        self.store().level = self.store().level.max(grant.level);
        granted.into_iter().map(|(lock_id, request)| self.grant(lock_id, request))
    }

    fn grant(
        &mut self,
        lock_id: LockId,
        LockRequest { from, request_id, mode, mut key_batch }: LockRequest,
    ) -> (usize, Message) {
        let level = self.store().level;
        let payload = match self.store.take_if(|_| mode == LockMode::Whole) {
            Some(store) => Payload::Store(store),
            None => {
                let max_bytes = ALL_GRANTS_BYTES.saturating_sub(self.granted_bytes).clamp(MIN_GRANT_BYTES, GRANT_BYTES);
                key_batch.fill_from(self.store(), max_bytes);
                self.granted_bytes += key_batch.filled_bytes();
                Payload::Keys(key_batch)
            }
        };
        (from, Message::Grant { request_id, grant: LockGrant { owner: self.shard, lock_id, level, payload } })
    }
}
