//! The coordinator's side of a *round*: it sends a request to some shards, and waits for all their answers.

use std::future::poll_fn;
use std::mem;
use std::task::{Poll, Waker};

use slab::Slab;

use super::mailboxes::{Grant, Lock, ReplyTo, Request, Want};
use super::{LockMode, Message};
use crate::txn::{Copies, Fill};
use crate::{Level, Shard};

/// One shard's rounds that still await answers.
#[derive(Default)]
pub(crate) struct PendingRounds(Slab<PendingRound>);

struct PendingRound {
    expected: usize,
    grants: Vec<Grant>,
    waker: Option<Waker>,
}

impl PendingRounds {
    pub fn deliver(&mut self, request_id: usize, grant: Grant) {
        let pending = &mut self.0[request_id];
        debug_assert!(pending.grants.len() < pending.expected, "each participant answers once");
        pending.grants.push(grant);
        if pending.grants.len() == pending.expected {
            pending.waker.take().into_iter().for_each(Waker::wake);
        }
    }
}

/// What a batch has from other shards.
#[derive(Default)]
pub(super) struct Fetched {
    pub copies: Copies,
    /// Each with the index of its key batch. Locks are all asked for in one round.
    pub locks: Vec<(usize, Lock)>,
    /// Empty between rounds, and kept for its capacity.
    grants: Vec<Grant>,
}

impl Shard {
    /// Sends the key batches of the current round to their owners, and waits until they are back.
    pub(super) async fn run_round(&self, fetched: &mut Fetched, want: Want, fill: Fill) {
        debug_assert!(fetched.locks.is_empty(), "a batch never waits while it holds a lock");
        let expected = fetched.copies.round().len();
        if expected == 0 {
            return;
        }
        let pending = PendingRound { expected, grants: mem::take(&mut fetched.grants), waker: None };
        let request_id = self.pending_rounds.borrow_mut().0.insert(pending);
        self.send(|outbox| {
            outbox.needs_order |= expected > 1 && matches!(want, Want::Lock(_));
            for (position, key_batch) in fetched.copies.round().iter_mut().map(mem::take).enumerate() {
                let reply_to = ReplyTo { shard: self.index, request_id, position };
                outbox.push(key_batch.owner, Message::Request(Request { reply_to, want, fill, key_batch }));
            }
        });
        fetched.grants = poll_fn(|context| {
            let rounds = &mut self.pending_rounds.borrow_mut().0;
            if rounds[request_id].grants.len() == expected {
                return Poll::Ready(rounds.remove(request_id).grants);
            }
            rounds[request_id].waker = Some(context.waker().clone());
            Poll::Pending
        })
        .await;
        for Grant { position, key_batch, lock } in fetched.grants.drain(..) {
            fetched.copies.round()[position] = key_batch;
            fetched.locks.extend(lock.map(|lock| (position, lock)));
        }
        fetched.copies.end_round();
    }

    /// A round that asks these shards for no key.
    pub(super) async fn ask_shards(&self, shards: impl IntoIterator<Item = usize>, want: Want) -> Fetched {
        let mut fetched = Fetched::default();
        for shard in shards {
            fetched.copies.include(shard, &mut self.participant.borrow_mut().spare);
        }
        self.run_round(&mut fetched, want, Fill::All).await;
        if want != Want::Lock(LockMode::Whole) {
            self.release(&mut fetched, 0);
        }
        fetched
    }

    /// Sends back the locks, with the changes that are part of `level`, and drops the copies.
    #[inline]
    pub(super) fn release(&self, Fetched { copies, locks, .. }: &mut Fetched, level: Level) {
        if !locks.is_empty() {
            self.send(|outbox| {
                for (index, lock) in locks.drain(..) {
                    let key_batch = mem::take(&mut copies.key_batches[index]);
                    outbox.push(key_batch.owner, Message::Release(Lock { level, ..lock }, key_batch));
                }
            });
            copies.key_batches.clear();
        }
        copies.clear(&mut self.participant.borrow_mut().spare);
    }
}
