//! Pending reservations: subscribers that clients are about to add to one host's pools, and the clients that wait for
//! its grant.
//!
//! A client connection has at most one batch of requests here, so the listeners' connection limits bound the memory.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use dialbook_domain::subscribers::spanning::PrepareReport;
use dialbook_domain::subscribers::{Key, PoolId};
use parking_lot::Mutex;
use tokio::sync::{Notify, oneshot};

/// The most waiters in one exchange. It keeps the message well within the link's limit.
const MAX_WAITERS_AT_ONCE: usize = 4096;

#[derive(Default)]
pub struct PendingReservations {
    state: Mutex<State>,
    arrived: Notify,
}

#[derive(Default)]
struct State {
    next_serial: u64,
    reserved: HashMap<u64, (PoolId, Vec<Key>)>,
    waiting: Vec<Waiter>,
}

/// Dropping it wakes the client.
pub struct Waiter {
    pub pool: PoolId,
    _client: oneshot::Sender<()>,
}

/// While it exists, every report on its pool requests permits for its subscribers.
pub struct Reservation {
    pending: Arc<PendingReservations>,
    serial: u64,
}

impl Drop for Reservation {
    fn drop(&mut self) {
        self.pending.state.lock().reserved.remove(&self.serial);
    }
}

impl PendingReservations {
    /// The receiver resolves after the next exchange, whether or not that succeeds.
    pub fn reserve(self: &Arc<Self>, pool: PoolId, keys: Vec<Key>) -> (Reservation, oneshot::Receiver<()>) {
        let (mut state, (client, exchanged)) = (self.state.lock(), oneshot::channel());
        let serial = state.next_serial;
        state.next_serial += 1;
        state.reserved.insert(serial, (pool.clone(), keys));
        state.waiting.push(Waiter { pool, _client: client });
        self.arrived.notify_one();
        (Reservation { pending: self.clone(), serial }, exchanged)
    }

    /// Resolves once a client is waiting.
    pub async fn arrival(&self) {
        while self.state.lock().waiting.is_empty() {
            self.arrived.notified().await;
        }
    }

    pub fn take_waiting(&self) -> Vec<Waiter> {
        let waiting = &mut self.state.lock().waiting;
        waiting.drain(..waiting.len().min(MAX_WAITERS_AT_ONCE)).collect()
    }

    pub fn release_waiters(&self) {
        self.state.lock().waiting.clear();
    }

    pub fn prepare(&self, host: u64, pools: HashSet<PoolId>) -> Vec<PrepareReport> {
        let mut pending: HashMap<_, HashSet<Key>> = pools.into_iter().map(|pool| (pool, HashSet::new())).collect();
        for (pool, keys) in self.state.lock().reserved.values() {
            pending.get_mut(pool).into_iter().for_each(|all| all.extend(keys.iter().cloned()));
        }
        pending.into_iter().map(|(pool, keys)| PrepareReport { host, pool, joining: Vec::from_iter(keys) }).collect()
    }
}
