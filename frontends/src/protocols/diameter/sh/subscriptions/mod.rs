//! Sh subscriptions: which peer is notified of which changes.
//!
//! A change to a record only makes its subscriptions *due*. A connection to the peer then reads their data like any
//! other, and notifies if it differs from what the peer last had. So nothing queues up for a slow or absent peer but
//! a flag, and changes need not say what they are. A subscription is also due when it starts to watch a record, which
//! covers whatever changed since that was read.
//!
//! The log waits for the table's lock, so nobody holds that for more than a few subscriptions. See `sweeps`.

mod sweeps;
mod table;
#[cfg(test)]
mod tests;

use std::convert::Infallible;
use std::hash::{DefaultHasher, Hasher};
use std::sync::{Arc, Once};
use std::time::{Instant, SystemTime};

use dialbook_domain::subscribers::repository::{self, Service};
use dialbook_domain::subscribers::{Key, PoolId, ProfileHolder};
use dialbook_engine::{Change, Handle, Key as Slot};
use parking_lot::{Mutex, MutexGuard};
use smallvec::smallvec;

pub use table::{Id, Mailbox};
use table::{Subscription, Table};

use super::identity::Identities;
use super::job::{Action, DataOwner, Found, Job};
use super::request::SubscriptionOptions;
use crate::protocols::diameter::dictionary::{Code, avp};
use crate::protocols::diameter::error::RequestError;
use crate::protocols::diameter::request::Request;
use crate::protocols::diameter::writer::Writer;

/// From 1900 to 1970.
const DIAMETER_EPOCH_S: u32 = 2_208_988_800;

pub struct Subscriptions {
    table: Arc<Mutex<Table>>,
    engine: Handle,
    /// The change listener is registered with the first subscription.
    change_listener: Once,
}

/// Who subscribed, and to whom.
pub struct Client {
    host: Box<[u8]>,
    identities: Identities,
    /// Both as attributes, for its notifications.
    pub(super) addressing: Vec<u8>,
}

pub struct Notification<'a> {
    pub(super) client: Arc<Client>,
    pub(super) service: Service,
    pub(super) item: &'a [u8],
}

impl Subscriptions {
    pub fn new(engine: Handle) -> Self {
        Self { table: Arc::default(), engine, change_listener: Once::new() }
    }

    /// For a connection to the peer of this name, which gets what has become due while it had none.
    pub fn connect(&self, peer: &[u8]) -> Arc<Mailbox> {
        self.table.lock().connect(peer)
    }

    /// The peer may not have had the notifications that it has not answered, so those are sent again.
    pub fn disconnect(&self, mailbox: &Arc<Mailbox>, unanswered: impl Iterator<Item = Id>) {
        let mut table = self.table.lock();
        table.disconnect(mailbox, Instant::now());
        for id in unanswered {
            table.get(id).into_iter().for_each(|subscription| subscription.seen = None);
            table.make_due(id);
        }
    }

    /// Starts, renews or ends a subscription to each of the job's services. There may be `max` in all.
    pub fn apply(
        &self,
        mailbox: &Arc<Mailbox>,
        request: &Request<'_>,
        options: SubscriptionOptions,
        (job, found, xml): (&Job, &Found, &[u8]),
        max: usize,
    ) -> Result<(), RequestError> {
        let Some(home) = found.slot else { return Ok(()) };
        let client = Arc::new(Client::new(request, job.identities())?);
        let digests: Vec<_> = found.items(job, xml).map(|(service, item)| (service, digest(item))).collect();
        self.change_listener.call_once(|| self.listen_for_changes());
        let mut table = self.table.lock();
        let earlier: Vec<_> = job.services.iter().filter_map(|&it| table.find(home, &client.host, it)).collect();
        if !options.is_unsubscribe && table.len() - earlier.len() + job.services.len() > max {
            return Err(RequestError::new(Code::RESOURCES_EXCEEDED, "There are too many subscriptions"));
        }
        earlier.into_iter().for_each(|id| table.remove(id));
        for (service, digest) in digests.into_iter().filter(|_| !options.is_unsubscribe) {
            let expiry_s = options.expiry_s.map(|time| time.wrapping_sub(DIAMETER_EPOCH_S).into());
            let id = table.insert(Subscription::new(&client, service, mailbox, digest, options.is_once, expiry_s));
            watch(&mut table, id, service, found);
        }
        Ok(())
    }

    /// A client is not told of its own update (TS 29.328, 6.1.2.1). Its other connections may be other processes.
    pub fn note_update(&self, mailbox: &Arc<Mailbox>, host: &[u8], (job, found, xml): (&Job, &Found, &[u8])) {
        let Some(home) = found.slot.filter(|_| self.change_listener.is_completed()) else { return };
        for (service, digest) in found.items(job, xml).map(|(service, item)| (service, digest(item))) {
            let mut table = self.table.lock();
            let own = table.find(home, host, service).and_then(|id| table.get(id));
            own.filter(|own| Arc::ptr_eq(&own.mailbox, mailbox)).into_iter().for_each(|own| own.seen = Some(digest));
        }
    }

    /// Up to `most` of the subscriptions that are due on this connection, each with the job that reads its data.
    pub fn take_due(&self, mailbox: &Mailbox, most: usize) -> Vec<(Id, Job)> {
        let mut table = self.table.lock();
        table.expire(now_s());
        let job = |due: &Subscription| {
            let data_owner = DataOwner::Subscriber(due.client.identities.clone());
            Job { data_owner, services: smallvec![due.service], action: Action::Read, enrols: false }
        };
        table.take_due(mailbox, most, job)
    }

    /// What a subscription's peer is to be told, now that its job has run. It ends with its subscriber.
    pub fn observe<'a>(
        &self,
        id: Id,
        outcome: Result<&Found, &RequestError>,
        xml: &'a [u8],
    ) -> Option<Notification<'a>> {
        let item = match outcome {
            Ok(found) => &xml[found.items[0].clone()],
            Err(error) if matches!(error.code, Code::USER_UNKNOWN | Code::IDENTITIES_DONT_MATCH) => &[],
            Err(_) => return None,
        };
        let (digest, mut table) = (Some(digest(item)), self.table.lock());
        let subscription = table.get(id)?;
        let has_changed = std::mem::replace(&mut subscription.seen, digest) != digest;
        let notification = Notification { client: subscription.client.clone(), service: subscription.service, item };
        match outcome {
            Ok(found) if !(has_changed && subscription.is_once) => watch(&mut table, id, notification.service, found),
            _ => table.remove(id),
        }
        has_changed.then_some(notification)
    }

    /// For a subscription whose pool's host did not answer. It is due again when the host does.
    pub fn postpone(&self, id: Id, found: &Found) {
        let mut table = self.table.lock();
        if let Some(service) = table.get(id).map(|subscription| subscription.service) {
            watch(&mut table, id, service, found);
            found.pool_slot.into_iter().for_each(|slot| table.note_remote(slot, None));
        }
    }

    pub fn retry(&self, id: Id) {
        self.table.lock().make_due(id);
    }

    pub fn cancel(&self, id: Id) {
        self.table.lock().remove(id);
    }

    /// Drops what has expired or been abandoned, and returns the watched pools that are hosted elsewhere.
    pub(super) fn expire_and_list_remote(&self) -> Vec<(Slot, PoolId)> {
        let mut table = self.table.lock();
        table.expire(now_s());
        table.drop_abandoned(Instant::now());
        let (mut pools, mut after) = (Vec::new(), None);
        while let Some(last) = table.remote_pools(after, &mut pools) {
            after = Some(last);
            MutexGuard::bump(&mut table);
        }
        pools
    }

    /// Does the work that concerns many subscriptions, until it is dropped.
    pub async fn run_sweeps(&self) -> Infallible {
        let started = self.table.lock().sweeps.started.clone();
        loop {
            if self.sweep() { tokio::task::yield_now().await } else { started.notified().await }
        }
    }

    fn sweep(&self) -> bool {
        let mut table = self.table.lock();
        let has_swept = table.sweep();
        MutexGuard::unlock_fair(table);
        has_swept
    }

    /// Takes the [`digest`] of all that a pool has at its host.
    pub(super) fn note_remote(&self, slot: Slot, digest: u64) {
        self.table.lock().note_remote(slot, Some(digest));
    }

    fn listen_for_changes(&self) {
        let table = self.table.clone();
        self.engine.add_change_listener(move |change| match change {
            Change::Effect(slot, value) if repository::has_slots(slot.table) => {
                table.lock().note_change(*slot, || repository::pool_digest(*slot, (*value)?));
            }
            Change::Everything => table.lock().make_all_due(),
            _ => {}
        });
    }
}

/// A pool's data changes for a subscriber that joins or leaves, too.
fn watch(table: &mut Table, id: Id, service: Service, found: &Found) {
    let pool_slot = found.pool_slot.filter(|_| service.holder == ProfileHolder::Pool);
    table.watch(id, [found.slot, pool_slot]);
    if let (Some(slot), Some(pool), Some(_)) = (pool_slot, &found.pool, found.host) {
        table.watch_remote(slot, pool);
    }
}

impl Client {
    fn new(request: &Request<'_>, identities: &[Key]) -> Result<Self, RequestError> {
        let ([host, realm], mut addressing) = (request.origin()?, Vec::new());
        let out = &mut Writer(&mut addressing);
        out.bytes(avp::DESTINATION_HOST, host).bytes(avp::DESTINATION_REALM, realm);
        out.bytes(avp::USER_IDENTITY, request.user_identities.first().copied().unwrap_or_default());
        request.user_name.into_iter().for_each(|name| _ = out.bytes(avp::USER_NAME, name));
        Ok(Self { host: host.into(), identities: identities.into(), addressing })
    }
}

pub(super) fn digest(xml: &[u8]) -> u64 {
    let mut hasher = DefaultHasher::new();
    hasher.write(xml);
    hasher.finish()
}

fn now_s() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().map_or(0, |age| age.as_secs())
}
