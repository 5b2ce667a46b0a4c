//! The subscriptions of one server, by what they watch and by the connection that is to serve them.

use std::collections::{BTreeMap, BTreeSet, HashMap, VecDeque};
use std::ops::Bound;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use dialbook_domain::subscribers::PoolId;
use dialbook_domain::subscribers::repository::Service;
use dialbook_engine::{Key, TableId};
use futures_util::task::AtomicWaker;

use super::Client;
use super::sweeps::{Sweep, Sweeps};

/// A peer that has had no connection for this long loses its subscriptions.
const ABANDONED_AFTER: Duration = Duration::from_hours(1);
/// The most subscriptions that one call visits. More are left to a [`Sweep`].
const SLICE: usize = 64;

/// Never used twice.
pub type Id = u64;

/// Tells one connection that subscriptions are due.
pub struct Mailbox {
    id: Id,
    peer: Box<[u8]>,
    has_mail: AtomicBool,
    waker: AtomicWaker,
}

impl Mailbox {
    #[inline]
    pub fn has_mail(&self) -> bool {
        self.has_mail.load(Acquire)
    }

    pub fn poll_mail(&self, context: &Context<'_>) -> Poll<()> {
        self.waker.register(context.waker());
        if self.has_mail() { Poll::Ready(()) } else { Poll::Pending }
    }

    fn notify(&self) {
        self.has_mail.store(true, Release);
        self.waker.wake();
    }
}

pub struct Subscription {
    pub client: Arc<Client>,
    pub service: Service,
    /// Of the connection that made it. When that is gone, another to the same peer serves it.
    pub mailbox: Arc<Mailbox>,
    /// The digest of the data that the client has.
    pub seen: Option<u64>,
    pub is_once: bool,
    expiry_s: Option<u64>,
    /// The subscriber's, and perhaps the pool's.
    slots: [Option<Key>; 2],
    is_due: bool,
}

impl Subscription {
    pub fn new(
        client: &Arc<Client>,
        service: Service,
        mailbox: &Arc<Mailbox>,
        seen: u64,
        is_once: bool,
        expiry_s: Option<u64>,
    ) -> Self {
        let (client, mailbox) = (client.clone(), mailbox.clone());
        Self { client, service, mailbox, seen: Some(seen), is_once, expiry_s, slots: [None; 2], is_due: false }
    }
}

#[derive(Default)]
struct Peer {
    connections: Vec<(Arc<Mailbox>, VecDeque<Id>)>,
    /// Due while there was no connection.
    waiting: VecDeque<Id>,
    subscriptions: usize,
    left: Option<Instant>,
    /// Its subscriptions are being removed.
    is_abandoned: bool,
}

impl Peer {
    fn post(&mut self, id: Id, preferred: Id) {
        let place = self.connections.iter().position(|(mailbox, _)| mailbox.id == preferred).unwrap_or(0);
        let Some((mailbox, due)) = self.connections.get_mut(place) else { return self.waiting.push_back(id) };
        due.push_back(id);
        mailbox.notify();
    }
}

#[derive(Default)]
pub struct Table {
    last_id: Id,
    /// A hash table would stop the log while it grows.
    subscriptions: BTreeMap<Id, Subscription>,
    /// A slot's table and id, and a subscription that watches it.
    watchers: BTreeSet<(u8, u64, Id)>,
    expiries: BTreeSet<(u64, Id)>,
    peers: HashMap<Box<[u8]>, Peer>,
    /// By slot, pools that are hosted elsewhere, each with the digest of what it last had there.
    remote: BTreeMap<(u8, u64), (PoolId, Option<u64>)>,
    /// Of slots with many watchers, the digest of what those can see there. Most changes to a pool only count members.
    digests: HashMap<Key, u64>,
    /// The time that expiries were last compared with.
    now_s: u64,
    pub sweeps: Sweeps,
}

impl Table {
    pub fn len(&self) -> usize {
        self.subscriptions.len()
    }

    pub fn get(&mut self, id: Id) -> Option<&mut Subscription> {
        self.subscriptions.get_mut(&id)
    }

    pub fn find(&self, home: Key, host: &[u8], service: Service) -> Option<Id> {
        let is_it = |own: &Subscription| own.service == service && own.client.host.eq_ignore_ascii_case(host);
        watchers_of(&self.watchers, home, 0).find(|id| is_it(&self.subscriptions[id]))
    }

    pub fn insert(&mut self, subscription: Subscription) -> Id {
        self.last_id += 1;
        self.expiries.extend(subscription.expiry_s.map(|time| (time, self.last_id)));
        self.peers.entry(subscription.mailbox.peer.clone()).or_default().subscriptions += 1;
        self.subscriptions.insert(self.last_id, subscription);
        self.last_id
    }

    pub fn remove(&mut self, id: Id) {
        let Some(Subscription { mailbox, expiry_s, slots, .. }) = self.subscriptions.remove(&id) else { return };
        slots.into_iter().flatten().for_each(|slot| _ = self.watchers.remove(&(slot.table.0, slot.id, id)));
        expiry_s.into_iter().for_each(|time| _ = self.expiries.remove(&(time, id)));
        self.peers.get_mut(&mailbox.peer).into_iter().for_each(|peer| peer.subscriptions -= 1);
    }

    pub fn watch(&mut self, id: Id, slots: [Option<Key>; 2]) {
        let Some(subscription) = self.get(id).filter(|subscription| subscription.slots != slots) else { return };
        for slot in std::mem::replace(&mut subscription.slots, slots).into_iter().flatten() {
            self.watchers.remove(&(slot.table.0, slot.id, id));
        }
        self.watchers.extend(slots.into_iter().flatten().map(|slot| (slot.table.0, slot.id, id)));
        self.make_due(id);
    }

    /// `digest` is of all that watchers can see of the slot's new value, if that is known.
    pub fn note_change(&mut self, slot: Key, digest: impl FnOnce() -> Option<u64>) {
        let watchers: Vec<_> = watchers_of(&self.watchers, slot, 0).take(SLICE + 1).collect();
        let earlier = if self.digests.is_empty() { None } else { self.digests.remove(&slot) };
        if watchers.len() <= SLICE {
            return watchers.into_iter().for_each(|id| self.make_due(id));
        }
        let digest = digest();
        self.digests.extend(digest.map(|digest| (slot, digest)));
        if digest.is_none() || digest != earlier {
            self.sweeps.start(Sweep::Watchers(slot));
        }
    }

    pub fn make_all_due(&mut self) {
        self.digests.clear();
        self.sweeps.start(Sweep::All);
    }

    /// Does a slice of a sweep. False if there is none.
    pub fn sweep(&mut self) -> bool {
        let Some((sweep, from)) = self.sweeps.current() else { return false };
        let mut ids: Vec<_> = match sweep {
            Sweep::Watchers(slot) => watchers_of(&self.watchers, slot, from).take(SLICE + 1).collect(),
            Sweep::All | Sweep::Abandoned => {
                self.subscriptions.range(from..).map(|(id, _)| *id).take(SLICE + 1).collect()
            }
            Sweep::Expired => self.expired().take(SLICE + 1).collect(),
        };
        self.sweeps.advance(ids.get(SLICE).copied());
        ids.truncate(SLICE);
        for id in ids {
            match sweep {
                Sweep::Watchers(_) | Sweep::All => self.make_due(id),
                Sweep::Abandoned if !self.is_abandoned(id) => {}
                Sweep::Abandoned | Sweep::Expired => self.remove(id),
            }
        }
        true
    }

    fn is_abandoned(&self, id: Id) -> bool {
        self.peers.get(&self.subscriptions[&id].mailbox.peer).is_some_and(|peer| peer.is_abandoned)
    }

    fn expired(&self) -> impl Iterator<Item = Id> {
        self.expiries.range(..=(self.now_s, Id::MAX)).map(|(_, id)| *id)
    }

    pub fn make_due(&mut self, id: Id) {
        let Some(subscription) = self.subscriptions.get_mut(&id).filter(|own| !own.is_due) else { return };
        subscription.is_due = true;
        let Mailbox { peer, id: preferred, .. } = &*subscription.mailbox;
        self.peers.get_mut(peer).into_iter().for_each(|peer| peer.post(id, *preferred));
    }

    pub fn take_due<T>(&mut self, mailbox: &Mailbox, most: usize, read: impl Fn(&Subscription) -> T) -> Vec<(Id, T)> {
        let mut connections = self.peers.get_mut(&mailbox.peer).into_iter().flat_map(|peer| &mut peer.connections);
        let Some((_, due)) = connections.find(|(own, _)| own.id == mailbox.id) else { return Vec::new() };
        mailbox.has_mail.store(due.len() > most, Release);
        let take = |id| {
            let subscription = self.subscriptions.get_mut(&id)?;
            subscription.is_due = false;
            subscription.expiry_s.is_none_or(|time| time > self.now_s).then(|| (id, read(subscription)))
        };
        due.drain(..most.min(due.len())).filter_map(take).collect()
    }

    pub fn connect(&mut self, name: &[u8]) -> Arc<Mailbox> {
        self.last_id += 1;
        let peer = self.peers.entry(name.to_ascii_lowercase().into()).or_default();
        let (id, has_mail) = (self.last_id, AtomicBool::new(!peer.waiting.is_empty()));
        let mailbox =
            Arc::new(Mailbox { id, peer: name.to_ascii_lowercase().into(), has_mail, waker: AtomicWaker::new() });
        peer.connections.push((mailbox.clone(), std::mem::take(&mut peer.waiting)));
        (peer.left, peer.is_abandoned) = (None, false);
        mailbox
    }

    pub fn disconnect(&mut self, mailbox: &Mailbox, now: Instant) {
        let Some(peer) = self.peers.get_mut(&mailbox.peer) else { return };
        let own: Vec<_> = peer.connections.extract_if(.., |(own, _)| own.id == mailbox.id).collect();
        for (_, mut left_over) in own.into_iter().filter(|(_, due)| !due.is_empty()) {
            match peer.connections.first_mut() {
                Some((other, due)) => {
                    due.append(&mut left_over);
                    other.notify();
                }
                None => peer.waiting.append(&mut left_over),
            }
        }
        peer.left = peer.connections.is_empty().then_some(now);
        if peer.left.is_some() && peer.subscriptions == 0 {
            self.peers.remove(&mailbox.peer);
        }
    }

    pub fn expire(&mut self, now_s: u64) {
        self.now_s = now_s;
        if self.expired().next().is_some() {
            self.sweeps.start(Sweep::Expired);
        }
    }

    pub fn drop_abandoned(&mut self, now: Instant) {
        self.peers.retain(|_, peer| peer.left.is_none() || peer.subscriptions > 0);
        for peer in self.peers.values_mut().filter(|peer| !peer.is_abandoned) {
            if peer.left.is_some_and(|left| now - left >= ABANDONED_AFTER) {
                peer.is_abandoned = true;
                self.sweeps.start(Sweep::Abandoned);
            }
        }
    }

    pub fn watch_remote(&mut self, slot: Key, pool: &PoolId) {
        self.remote.entry((slot.table.0, slot.id)).or_insert_with(|| (pool.clone(), None));
    }

    /// Appends a slice of the pools that follow `after`, and returns the last that it has looked at. It forgets those
    /// that nobody watches any more.
    pub fn remote_pools(&mut self, after: Option<Key>, pools: &mut Vec<(Key, PoolId)>) -> Option<Key> {
        let start = after.map_or(Bound::Unbounded, |slot| Bound::Excluded((slot.table.0, slot.id)));
        let slice = self.remote.range((start, Bound::Unbounded)).take(SLICE);
        let slice: Vec<_> = slice.map(|(&(table, id), (pool, _))| (TableId(table).key(id), pool.clone())).collect();
        let last = slice.last().map(|(slot, _)| *slot);
        for (slot, pool) in slice {
            if watchers_of(&self.watchers, slot, 0).next().is_some() {
                pools.push((slot, pool));
            } else {
                self.remote.remove(&(slot.table.0, slot.id));
            }
        }
        last
    }

    /// `None` makes whatever the pool has next count as a change.
    pub fn note_remote(&mut self, slot: Key, digest: Option<u64>) {
        let known = self.remote.get_mut(&(slot.table.0, slot.id)).map(|(_, known)| std::mem::replace(known, digest));
        if digest.is_some() && known != Some(digest) {
            self.note_change(slot, || None);
        }
    }
}

fn watchers_of(watchers: &BTreeSet<(u8, u64, Id)>, Key { table, id }: Key, from: Id) -> impl Iterator<Item = Id> {
    watchers.range((table.0, id, from)..=(table.0, id, Id::MAX)).map(|(_, _, subscription)| *subscription)
}
