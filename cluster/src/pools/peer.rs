//! What is known of one peer, and its alarms.

use std::sync::Arc;
use std::time::Duration;

use dialbook_alarms::Alarm;
use dialbook_domain::subscribers::PoolId;
use dialbook_domain::subscribers::spanning::dirty::Role;
use dialbook_domain::subscribers::spanning::{self, Conflict, MemberList};
use parking_lot::Mutex;
use serde::Serialize;
use tokio::sync::{Notify, oneshot, watch};
use tokio::time::timeout;

use super::Unreachable;
use super::dirty_set::DirtySet;
use super::messages::{Request, Response};
use super::reservations::PendingReservations;
use super::rpc_link::RpcLink;

/// How long a listing waits for a link. A peer that has just come back is linked within this, so it is not reported as
/// down.
const RELINK_TIME: Duration = Duration::from_millis(200);
/// The most conflicts that are kept for one peer.
const MAX_CONFLICTS: usize = 16;

pub struct Peer {
    pub id: u64,
    pub addresses: Vec<String>,
    /// The link, or the reason why there is none.
    rpc: watch::Sender<Result<Arc<RpcLink>, String>>,
    /// Whether its latest exchange took, or is taking, too long for clients to wait for the next.
    pub is_slow: watch::Sender<bool>,
    /// Cuts short the pause between two connection attempts.
    pub redial: Notify,
    conflicts: Mutex<Vec<Conflict>>,
    pub reservations: Arc<PendingReservations>,
    /// The dirty pools that the peer hosts.
    pub as_guest: DirtySet,
    /// The dirty pools that are hosted here and have the peer as a guest.
    pub as_host: DirtySet,
    /// The serial number of the peer's newest inbound link that has had an exchange. Locked during an exchange.
    pub latest_link: tokio::sync::Mutex<u64>,
}

#[derive(Debug, Serialize)]
pub struct PeerStatus {
    pub id: u64,
    /// Why there is no link to it.
    pub trouble: Option<String>,
    pub conflicts: Vec<String>,
}

impl Peer {
    pub fn new(settings: &spanning::Peer) -> Self {
        Self {
            id: settings.id,
            addresses: settings.addresses.clone(),
            rpc: watch::Sender::new(Err("it has yet to answer".to_owned())),
            is_slow: watch::Sender::new(false),
            redial: Notify::new(),
            conflicts: Mutex::default(),
            reservations: Arc::default(),
            as_guest: DirtySet::new(Role::Guest),
            as_host: DirtySet::new(Role::Host),
            latest_link: tokio::sync::Mutex::default(),
        }
    }

    pub fn rpc(&self) -> Option<Arc<RpcLink>> {
        self.rpc.borrow().as_ref().ok().filter(|rpc| rpc.is_open()).cloned()
    }

    pub fn mark_up(&self, rpc: Arc<RpcLink>) {
        self.is_slow.send_replace(false);
        _ = self.rpc.send_replace(Ok(rpc));
        Alarm::PoolPeerUnreachable.clear(&self.id.to_string());
    }

    pub fn mark_down(&self, trouble: String) {
        Alarm::PoolPeerUnreachable.raise(&self.id.to_string(), &trouble);
        _ = self.rpc.send_replace(Err(trouble));
    }

    /// Marks the link as down without raising an alarm, because the peer is not at fault.
    pub fn mark_reconnecting(&self) {
        _ = self.rpc.send_replace(Err("the link is being made anew".to_owned()));
    }

    /// Replaces the conflicts and their alarms. They last until the peer next sends its host map.
    pub fn set_conflicts(&self, mut found: Vec<Conflict>) {
        found.truncate(MAX_CONFLICTS);
        let mut conflicts = self.conflicts.lock();
        for gone in conflicts.iter().filter(|conflict| !found.contains(conflict)) {
            Alarm::PoolRangeConflict.clear(&subject(self.id, gone));
        }
        raise_conflicts(self.id, &found);
        *conflicts = found;
    }

    pub fn status(&self) -> PeerStatus {
        let conflicts = self.conflicts.lock().iter().map(Conflict::to_string).collect();
        PeerStatus { id: self.id, trouble: self.rpc.borrow().as_ref().err().cloned(), conflicts }
    }

    /// Resolves after the exchange that `exchanged` stands for, or as soon as the peer is known to be slow.
    pub fn unless_slow(&self, exchanged: oneshot::Receiver<()>) -> impl Future<Output = ()> + use<> {
        let mut is_slow = self.is_slow.subscribe();
        async move {
            tokio::select! { _ = exchanged => {}, _ = is_slow.wait_for(|&is_slow| is_slow) => {} }
        }
    }

    pub async fn members(&self, pool: &PoolId) -> Result<Option<MemberList>, Unreachable> {
        if self.rpc().is_none() {
            self.redial.notify_waiters();
            let mut changes = self.rpc.subscribe();
            _ = timeout(RELINK_TIME, changes.wait_for(|rpc| rpc.as_ref().is_ok_and(|rpc| rpc.is_open()))).await;
        }
        match self.rpc().ok_or(Unreachable)?.call(Request::Members(pool.clone())).await? {
            Response::Members(None) => Ok(None),
            Response::Members(Some(packed)) => {
                let checked = tokio::task::spawn_blocking(|| MemberList::from_bytes(packed.into())).await;
                checked.ok().flatten().map(Some).ok_or(Unreachable)
            }
            _ => Err(Unreachable),
        }
    }
}

/// `instance` is the one whose host map has the conflicts, and may be this one.
pub fn raise_conflicts(instance: u64, conflicts: &[Conflict]) {
    for conflict in conflicts.iter().take(MAX_CONFLICTS) {
        Alarm::PoolRangeConflict.raise(&subject(instance, conflict), conflict);
    }
}

fn subject(instance: u64, conflict: &Conflict) -> String {
    format!("{}-{} on {instance}", conflict.pool_ids.start(), conflict.pool_ids.end())
}
