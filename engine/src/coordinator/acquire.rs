//! The coordinator's side of locking: a batch's shard requests its locks, waits for the grants, and releases them.

use std::future::poll_fn;
use std::mem;
use std::task::{Poll, Waker};

use slab::Slab;

use super::{LockGrant, LockMode, LockRequest, Message, Payload};
use crate::limits::GRANT_BYTES;
use crate::txn::{Access, KeyBatch, LockedKeys};
use crate::{KeySet, Level, Shard, Store};

/// One shard's lock requests that still await grants.
#[derive(Default)]
pub(crate) struct PendingRequests(Slab<PendingRequest>);

struct PendingRequest {
    expected: usize,
    grants: Vec<LockGrant>,
    waker: Option<Waker>,
}

impl PendingRequests {
    pub fn deliver(&mut self, request_id: usize, grant: LockGrant) {
        let pending = &mut self.0[request_id];
        debug_assert!(pending.grants.len() < pending.expected, "each participant grants once");
        pending.grants.push(grant);
        if pending.grants.len() == pending.expected {
            pending.waker.take().into_iter().for_each(Waker::wake);
        }
    }
}

impl Shard {
    /// Runs `work` with every shard locked.
    pub(crate) async fn with_all_shards<T>(&self, work: impl FnOnce(&mut Store) -> T) -> T {
        if self.is_only_shard() {
            return work(self.participant.borrow_mut().store());
        }
        let mut grants =
            self.acquire(LockMode::Whole, (0..self.shards()).map(|owner| (owner, KeyBatch::default()))).await;
        grants.sort_unstable_by_key(|grant| grant.owner);
        let lock_ids: Vec<_> = grants.iter().map(|grant| grant.lock_id).collect();
        let mut whole = Store::join(grants.into_iter().map(|grant| match grant.payload {
            Payload::Store(store) => store,
            Payload::Keys(_) => unreachable!("a lock on a whole shard is granted the store"),
        }));
        let output = work(&mut whole);
        for (owner, (store, lock_id)) in whole.split().zip(lock_ids).enumerate() {
            self.send(
                owner,
                Message::Release(LockGrant { owner, lock_id, level: store.level, payload: Payload::Store(store) }),
            );
        }
        output
    }

    /// Runs `work` with the keys locked. It is given a level that covers all that it can read, and must raise it to
    /// cover what it writes.
    pub(crate) async fn with_keys<T>(&self, key_set: &KeySet, work: impl FnOnce(Access<'_>, &mut Level) -> T) -> T {
        let mut locked = LockedKeys::for_key_set(key_set, self.shards());
        let mode = if key_set.writes { LockMode::Write } else { LockMode::Read };
        let is_local =
            locked.key_batches.iter().enumerate().all(|(owner, key_batch)| owner == self.index || key_batch.is_empty());
        if is_local && self.participant.borrow().are_free(mode, &key_set.keys) {
            let mut participant = self.participant.borrow_mut();
            let store = participant.store();
            locked.key_batches[self.index].fill_from(store, GRANT_BYTES);
            let mut level = store.level;
            let output = work(Access::Keys(&mut locked, store), &mut level);
            locked.key_batches[self.index].apply_to(store);
            store.level = level;
            return output;
        }

        // This shard is always a participant, even for no key. That stops its shared tables from moving or changing
        // meanwhile.
        let key_batches = locked.key_batches.iter_mut().map(mem::take).enumerate();
        let needed = key_batches.filter(|(owner, key_batch)| *owner == self.index || !key_batch.is_empty());
        let mut grants = self.acquire(mode, needed).await;
        let mut level = grants.iter().map(|grant| grant.level).max().unwrap_or(0);
        swap_key_batches(&mut grants, &mut locked);
        let output = work(Access::Keys(&mut locked, self.participant.borrow_mut().store()), &mut level);
        swap_key_batches(&mut grants, &mut locked);
        grants.into_iter().for_each(|grant| self.send(grant.owner, Message::Release(LockGrant { level, ..grant })));
        output
    }

    async fn acquire(&self, mode: LockMode, key_batches: impl Iterator<Item = (usize, KeyBatch)>) -> Vec<LockGrant> {
        let request_id = self.pending_requests.borrow().0.vacant_key();
        let mut expected = 0;
        for (owner, key_batch) in key_batches {
            self.send(owner, Message::LockRequest(LockRequest { from: self.index, request_id, mode, key_batch }));
            expected += 1;
        }
        self.pending_requests.borrow_mut().0.insert(PendingRequest {
            expected,
            grants: Vec::with_capacity(expected),
            waker: None,
        });
        poll_fn(|context| {
            let pending_requests = &mut self.pending_requests.borrow_mut().0;
            if pending_requests[request_id].grants.len() == expected {
                return Poll::Ready(pending_requests.remove(request_id).grants);
            }
            pending_requests[request_id].waker = Some(context.waker().clone());
            Poll::Pending
        })
        .await
    }
}

fn swap_key_batches(grants: &mut [LockGrant], locked: &mut LockedKeys) {
    for grant in grants {
        let Payload::Keys(key_batch) = &mut grant.payload else {
            unreachable!("a lock on keys is granted a key batch")
        };
        mem::swap(key_batch, &mut locked.key_batches[grant.owner]);
    }
}
