//! Messages between shards.

use std::mem;
use std::rc::Rc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use futures_util::task::AtomicWaker;
use parking_lot::Mutex;

use super::{Mode, Parcel, Ticket};
use crate::{Level, Shard, Store};

/// What a claim is about.
pub(crate) enum Goods {
    Keys(Parcel),
    /// A shard's whole store. It moves to whoever holds every shard, and so is worked on in place.
    Store(Store),
}

/// Asks a shard to lock some of its keys, or itself, and to send them.
pub(crate) struct Gather {
    pub from: usize,
    /// Tells the asking shard which of its runs an answer is for.
    pub errand: usize,
    pub mode: Mode,
    pub parcel: Parcel,
}

/// Goods on loan. It goes to the run when the claim is granted, and back to the owner to end the claim.
pub(crate) struct Loan {
    pub owner: usize,
    pub ticket: Ticket,
    /// No change to the goods is above this level.
    pub level: Level,
    pub goods: Goods,
}

pub(crate) enum Message {
    Gather(Gather),
    Grant { errand: usize, loan: Loan },
    Scatter(Loan),
    Task(Box<dyn FnOnce(Rc<Shard>) + Send>),
    Stop,
}

/// A cache line each, so that ringing one shard disturbs no other.
#[derive(Default)]
#[repr(align(128))]
pub(crate) struct Doorbell {
    pub waker: AtomicWaker,
    has_mail: AtomicBool,
    /// The shard wants to be rung after the next flush.
    pub awaits_disk: AtomicBool,
}

/// Every shard's mailbox, under one lock.
///
/// That lock is the whole of the coordinator's sequencing. A shard posts all that it has for all others in one go,
/// once a turn, so any two gathers reach every shard in the same order.
pub(crate) struct Post {
    mailboxes: Mutex<Vec<Vec<Message>>>,
    pub doorbells: Vec<Doorbell>,
}

impl Post {
    pub fn new(shards: usize) -> Self {
        Self {
            mailboxes: Mutex::new((0..shards).map(|_| Vec::new()).collect()),
            doorbells: (0..shards).map(|_| Doorbell::default()).collect(),
        }
    }

    pub fn shards(&self) -> usize {
        self.doorbells.len()
    }

    /// For threads that are not shards.
    pub fn send(&self, to: usize, message: Message) {
        self.mailboxes.lock()[to].push(message);
        self.ring(to);
    }

    pub fn has_mail(&self, shard: usize) -> bool {
        self.doorbells[shard].has_mail.load(SeqCst)
    }

    /// Posts a shard's messages, moves its own mail to `inbox`, and returns how many other shards it rang.
    pub fn exchange(&self, shard: usize, outbox: &mut Vec<(usize, Message)>, inbox: &mut Vec<Message>) -> usize {
        let mut others: Vec<usize> = outbox.iter().map(|(to, _)| *to).filter(|&to| to != shard).collect();
        others.sort_unstable();
        others.dedup();
        self.doorbells[shard].has_mail.store(false, SeqCst);
        {
            let mut mailboxes = self.mailboxes.lock();
            outbox.drain(..).for_each(|(to, message)| mailboxes[to].push(message));
            mem::swap(&mut mailboxes[shard], inbox);
        }
        others.iter().for_each(|&to| self.ring(to));
        others.len()
    }

    /// Rings the shards that wait for the disk.
    pub fn announce_flush(&self) {
        for doorbell in self.doorbells.iter().filter(|doorbell| doorbell.awaits_disk.load(SeqCst)) {
            doorbell.waker.wake();
        }
    }

    fn ring(&self, shard: usize) {
        self.doorbells[shard].has_mail.store(true, SeqCst);
        self.doorbells[shard].waker.wake();
    }
}
