//! Messages between shards.

use std::mem;
use std::rc::Rc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use futures_util::task::AtomicWaker;
use parking_lot::Mutex;

use super::{LockId, LockMode};
use crate::txn::{Fill, KeyBatch};
use crate::{Level, Shard, Store};

/// What a coordinator wants of the keys in a request.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Want {
    /// Copies and no lock, for a read that began at this level.
    Copies(Level),
    Lock(LockMode),
}

/// Where a participant's answer goes.
#[derive(Clone, Copy)]
pub(crate) struct ReplyTo {
    pub shard: usize,
    pub request_id: usize,
    /// Which of the round's key batches it is.
    pub position: usize,
}

/// Asks a participant for some of its keys, or for the whole shard.
pub(crate) struct Request {
    pub reply_to: ReplyTo,
    pub want: Want,
    pub fill: Fill,
    pub key_batch: KeyBatch,
}

/// A participant's answer.
pub(crate) struct Grant {
    pub position: usize,
    pub key_batch: KeyBatch,
    /// `None` for mere copies.
    pub lock: Option<Lock>,
}

/// A granted lock. The coordinator releases it by sending it back.
pub(crate) struct Lock {
    pub id: LockId,
    /// Every change to what it covers is at or below this level.
    pub level: Level,
    /// With a lock on the whole shard, the store moves to the coordinator, so that nothing is copied.
    pub store: Option<Box<Store>>,
}

pub(crate) enum Message {
    Request(Request),
    Grant { request_id: usize, grant: Grant },
    Release(Lock, KeyBatch),
    Task(Box<dyn FnOnce(Rc<Shard>) + Send>),
    Stop,
}

/// One turn's messages from a shard.
#[derive(Default)]
pub(crate) struct Outbox {
    by_shard: Vec<Vec<Message>>,
    /// The shards that have any.
    addressees: Vec<usize>,
    /// One batch is asking for locks on several shards.
    pub needs_order: bool,
}

impl Outbox {
    #[inline]
    pub fn push(&mut self, to: usize, message: Message) {
        if self.by_shard.len() <= to {
            self.by_shard.resize_with(to + 1, Vec::new);
        }
        if self.by_shard[to].is_empty() {
            self.addressees.push(to);
        }
        self.by_shard[to].push(message);
    }

    pub fn is_empty(&self) -> bool {
        self.addressees.is_empty()
    }
}

/// One shard's incoming messages, and the means to wake it. Each has its own cache line, to avoid false sharing.
#[derive(Default)]
#[repr(align(128))]
pub(crate) struct Mailbox {
    messages: Mutex<Vec<Message>>,
    has_messages: AtomicBool,
    pub waker: AtomicWaker,
    /// The shard wants to be notified after the next flush.
    pub awaits_disk: AtomicBool,
}

impl Mailbox {
    fn notify(&self) {
        self.has_messages.store(true, SeqCst);
        self.waker.wake();
    }

    /// Moves the messages to `inbox`, which must be empty.
    pub fn collect(&self, inbox: &mut Vec<Message>) {
        if self.has_messages.load(SeqCst) {
            self.has_messages.store(false, SeqCst);
            mem::swap(&mut *self.messages.lock(), inbox);
        }
    }
}

/// Every shard's mailbox.
pub(crate) struct Mailboxes {
    mailboxes: Vec<Mailbox>,
    /// Held while a batch's lock requests go to several shards, so that any two such batches reach every shard in the same
    /// order. A lock request to one shard waits in one queue, and a read holds nothing, so neither can close a cycle.
    sequencer: Mutex<()>,
}

impl Mailboxes {
    pub fn new(shards: usize) -> Self {
        Self { mailboxes: (0..shards).map(|_| Mailbox::default()).collect(), sequencer: Mutex::new(()) }
    }

    #[inline]
    pub fn shards(&self) -> usize {
        self.mailboxes.len()
    }

    #[inline]
    pub fn of(&self, shard: usize) -> &Mailbox {
        &self.mailboxes[shard]
    }

    /// For threads that are not shards.
    pub fn send(&self, to: usize, message: Message) {
        self.mailboxes[to].messages.lock().push(message);
        self.mailboxes[to].notify();
    }

    /// Empties a shard's outbox, and returns how many other shards it has notified.
    pub fn deliver(&self, from: usize, outbox: &mut Outbox) -> usize {
        let order = mem::take(&mut outbox.needs_order).then(|| self.sequencer.lock());
        for &to in &outbox.addressees {
            self.mailboxes[to].messages.lock().append(&mut outbox.by_shard[to]);
        }
        drop(order);
        let mut others = 0;
        for to in outbox.addressees.drain(..) {
            if to == from {
                // It is awake, and collects next.
                self.mailboxes[to].has_messages.store(true, SeqCst);
            } else {
                self.mailboxes[to].notify();
                others += 1;
            }
        }
        others
    }

    /// Notifies the shards that wait for a flush.
    pub fn notify_disk_waiters(&self) {
        for mailbox in self.mailboxes.iter().filter(|mailbox| mailbox.awaits_disk.load(SeqCst)) {
            mailbox.waker.wake();
        }
    }
}
