//! The owner's side of a request: it sends copies of its keys, grants locks on them, and applies the changes.

use std::collections::VecDeque;

use super::mailboxes::{Grant, Lock, Outbox, Request, Want};
use super::{LockId, LockMode, LockTable, Message};
use crate::limits::{ALL_GRANTS_BYTES, MIN_GRANT_BYTES};
use crate::txn::{Fill, KeyBatch, Locks, SpareKeyBatches};
use crate::{Key, Level, Store};

/// A shard's data and its lock table.
pub(crate) struct Participant {
    /// `None` while the store has moved to a coordinator that locked the whole shard.
    store: Option<Store>,
    /// How often it has.
    store_moves: u64,
    locks: LockTable<Waiter>,
    /// The total size of the values copied into grants that are not yet released.
    granted_bytes: usize,
    pub spare: SpareKeyBatches,
}

struct Waiter {
    request: Request,
    /// A request for copies also waits for the keys in its ranges that were locked when it came.
    keys_in_ranges: Vec<Key>,
}

impl Participant {
    pub fn new(store: Store) -> Self {
        let (locks, spare) = Default::default();
        Self { store: Some(store), store_moves: 0, locks, granted_bytes: 0, spare }
    }

    #[inline]
    pub fn store(&mut self) -> Option<&mut Store> {
        self.store.as_mut()
    }

    /// The store, the locks on its keys if there are any, and the spare key batches. `None` while the store is away.
    #[inline]
    pub fn parts(&mut self) -> Option<(&mut Store, Option<&dyn Locks>, &mut SpareKeyBatches)> {
        Some((self.store.as_mut()?, self.locks.has_key_locks().then_some(&self.locks), &mut self.spare))
    }

    /// Equal values show that the store has been here all the time in between. `None` while it is away.
    #[inline]
    pub fn store_moves(&self) -> Option<u64> {
        self.store.as_ref().map(|_| self.store_moves)
    }

    /// Answers now, or once the requests in its way have been released.
    pub fn request(&mut self, request: Request, durable: Level, outbox: &mut Outbox) {
        let key_batch = &request.key_batch;
        let (mode, keys_in_ranges) = match request.want {
            Want::Lock(mode) => (mode, Vec::new()),
            Want::Copies(_) => {
                let ranges = key_batch.probes.iter().map(|probe| &probe.range);
                let keys_in_ranges = Vec::from_iter(ranges.flat_map(|range| self.locks.written_keys_in(range)));
                let are_free =
                    !self.locks.has_key_locks() || key_batch.keys().all(|key| self.locks.is_free(key, false));
                if self.store.is_some() && are_free && keys_in_ranges.is_empty() {
                    return self.answer(request, None, durable, outbox);
                }
                (LockMode::Read, keys_in_ranges)
            }
        };
        let (lock_id, is_granted) = self.locks.request(mode, key_batch.keys().chain(keys_in_ranges.iter().copied()));
        if is_granted {
            debug_assert!(request.want == Want::Lock(mode), "copies are queued only behind another request");
            self.answer(request, Some(lock_id), durable, outbox);
        } else {
            self.locks.wait(lock_id, Waiter { request, keys_in_ranges });
        }
    }

    /// Applies the changes that were made under a lock, releases it, and answers the requests that waited for that.
    pub fn release(&mut self, lock: Lock, key_batch: KeyBatch, durable: Level, outbox: &mut Outbox) {
        if let Some(store) = lock.store {
            debug_assert!(self.store.is_none() && self.granted_bytes == 0, "a lock on the whole shard is exclusive");
            self.store = Some(*store);
        }
        let store = self.store.as_mut().expect("the store moves away only under an exclusive lock");
        key_batch.apply_to(store, lock.level);
        store.level = store.level.max(lock.level);
        self.granted_bytes -= key_batch.filled_bytes();

        let mut granted = VecDeque::from(self.locks.release(lock.id, key_batch.keys()));
        self.spare.put(key_batch);
        while let Some((lock_id, Waiter { request, keys_in_ranges })) = granted.pop_front() {
            if let Want::Lock(_) = request.want {
                self.answer(request, Some(lock_id), durable, outbox);
            } else {
                granted.extend(self.locks.release(lock_id, request.key_batch.keys().chain(keys_in_ranges)));
                self.answer(request, None, durable, outbox);
            }
        }
    }

    fn answer(&mut self, request: Request, lock_id: Option<LockId>, durable: Level, outbox: &mut Outbox) {
        let Request { reply_to, want, mut fill, mut key_batch } = request;
        let store = self.store.as_mut().expect("no request is answered while another has the store");
        let level = store.level;
        if let (Some(_), Fill::UpTo(bytes)) = (lock_id, &mut fill) {
            *bytes = ALL_GRANTS_BYTES.saturating_sub(self.granted_bytes).max(MIN_GRANT_BYTES).min(*bytes);
        }
        let since = match want {
            Want::Copies(began_at) => durable.min(began_at),
            Want::Lock(LockMode::Read) => durable,
            // A write waits for all before it anyway.
            Want::Lock(LockMode::Write | LockMode::Whole) => Level::MAX,
        };
        key_batch.fill_from(store, fill, since);
        let lock = lock_id.map(|id| {
            self.granted_bytes += key_batch.filled_bytes();
            let store = self.store.take_if(|_| want == Want::Lock(LockMode::Whole)).map(Box::new);
            self.store_moves += u64::from(store.is_some());
            Lock { id, level, store }
        });
        let grant = Grant { position: reply_to.position, key_batch, lock };
        outbox.push(reply_to.shard, Message::Grant { request_id: reply_to.request_id, grant });
    }
}
