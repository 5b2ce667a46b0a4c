//! Messages between shards.

use std::mem;
use std::rc::Rc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use futures_util::task::AtomicWaker;
use parking_lot::Mutex;

use super::{LockId, LockMode};
use crate::txn::KeyBatch;
use crate::{Level, Shard, Store};

/// The data that a lock covers.
pub(crate) enum Payload {
    Keys(KeyBatch),
    /// A shard's whole store. It moves to the coordinator that locks every shard, so nothing is copied.
    Store(Store),
}

/// Asks a participant to lock some of its keys, or the whole shard, and to send the data.
pub(crate) struct LockRequest {
    pub from: usize,
    /// Matches the grant to the coordinator's pending request.
    pub request_id: usize,
    pub mode: LockMode,
    pub key_batch: KeyBatch,
}

/// A granted lock with its data. The coordinator releases the lock by sending this back.
pub(crate) struct LockGrant {
    pub owner: usize,
    pub lock_id: LockId,
    /// Every change in the payload is at or below this level.
    pub level: Level,
    pub payload: Payload,
}

pub(crate) enum Message {
    LockRequest(LockRequest),
    Grant { request_id: usize, grant: LockGrant },
    Release(LockGrant),
    Task(Box<dyn FnOnce(Rc<Shard>) + Send>),
    Stop,
}

/// Wakes one shard. Each has its own cache line, to avoid false sharing.
#[derive(Default)]
#[repr(align(128))]
pub(crate) struct Notifier {
    pub waker: AtomicWaker,
    has_messages: AtomicBool,
    /// The shard wants to be notified after the next flush.
    pub awaits_disk: AtomicBool,
}

/// Every shard's mailbox, under one mutex.
///
/// That mutex is the sequencer. A shard sends all its messages of a turn while it holds the mutex once, so any two
/// batches' lock requests reach every shard in the same order.
pub(crate) struct Mailboxes {
    queues: Mutex<Vec<Vec<Message>>>,
    pub notifiers: Vec<Notifier>,
}

impl Mailboxes {
    pub fn new(shards: usize) -> Self {
        Self {
            queues: Mutex::new((0..shards).map(|_| Vec::new()).collect()),
            notifiers: (0..shards).map(|_| Notifier::default()).collect(),
        }
    }

    pub fn shards(&self) -> usize {
        self.notifiers.len()
    }

    /// For threads that are not shards.
    pub fn send(&self, to: usize, message: Message) {
        self.queues.lock()[to].push(message);
        self.notify(to);
    }

    pub fn has_messages(&self, shard: usize) -> bool {
        self.notifiers[shard].has_messages.load(SeqCst)
    }

    /// Sends a shard's outbox, moves its mailbox to `inbox`, and returns how many other shards it notified.
    pub fn exchange(&self, shard: usize, outbox: &mut Vec<(usize, Message)>, inbox: &mut Vec<Message>) -> usize {
        let mut others: Vec<usize> = outbox.iter().map(|(to, _)| *to).filter(|&to| to != shard).collect();
        others.sort_unstable();
        others.dedup();
        self.notifiers[shard].has_messages.store(false, SeqCst);
        {
            let mut queues = self.queues.lock();
            outbox.drain(..).for_each(|(to, message)| queues[to].push(message));
            mem::swap(&mut queues[shard], inbox);
        }
        others.iter().for_each(|&to| self.notify(to));
        others.len()
    }

    /// Notifies the shards that wait for a flush.
    pub fn notify_disk_waiters(&self) {
        for notifier in self.notifiers.iter().filter(|notifier| notifier.awaits_disk.load(SeqCst)) {
            notifier.waker.wake();
        }
    }

    fn notify(&self, shard: usize) {
        self.notifiers[shard].has_messages.store(true, SeqCst);
        self.notifiers[shard].waker.wake();
    }
}
