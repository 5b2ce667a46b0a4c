//! A listener's open connections: counting them, and asking them to close from any thread.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::{Duration, Instant, SystemTime};

use parking_lot::Mutex;
use slab::Slab;
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

use crate::admission::overload::LoadMonitor;
use crate::admission::{Access, Client};
use crate::telemetry::meter::Meter;

/// One open connection.
pub struct ConnectionInfo {
    /// Counts from 1 on its listener.
    pub id: u64,
    /// Its `access` is the one that it had when it connected.
    pub client: Client,
    pub since: SystemTime,
    cancellation: CancellationToken,
    may_write: AtomicBool,
    is_revoked: AtomicBool,
    /// When the last answered request arrived. Bytes that never make a request don't count.
    last_served: Mutex<Instant>,
    requests: AtomicU64,
}

impl ConnectionInfo {
    #[inline]
    pub fn access(&self) -> Access {
        if self.may_write.load(Relaxed) { Access::Write } else { Access::Read }
    }

    /// Whether new settings have taken away its right to be connected.
    pub fn is_revoked(&self) -> bool {
        self.is_revoked.load(Relaxed)
    }

    pub fn idle(&self) -> Duration {
        self.last_served.lock().elapsed()
    }

    pub fn requests(&self) -> u64 {
        self.requests.load(Relaxed)
    }

    #[inline]
    pub fn note_served(&self, when: Instant) {
        *self.last_served.lock() = when;
    }

    /// Only the connection's own thread may count.
    #[inline]
    pub fn note_requests(&self, requests: u64) {
        self.requests.store(self.requests() + requests, Relaxed);
    }
}

#[derive(Clone, Default)]
pub struct ConnectionTable {
    entries: watch::Sender<Slab<Arc<ConnectionInfo>>>,
    pub meter: Meter,
}

impl ConnectionTable {
    pub fn count(&self) -> usize {
        self.entries.borrow().len()
    }

    pub fn connections(&self) -> Vec<Arc<ConnectionInfo>> {
        self.entries.borrow().iter().map(|(_, connection)| connection.clone()).collect()
    }

    pub(crate) fn register(
        &self,
        listener: &'static str,
        id: u64,
        client: Client,
        load_monitor: Arc<LoadMonitor>,
    ) -> Registration {
        let (cancellation, mut number) = (CancellationToken::default(), 0);
        let connection = Arc::new(ConnectionInfo {
            id,
            client,
            since: SystemTime::now(),
            cancellation: cancellation.clone(),
            may_write: AtomicBool::new(client.access == Access::Write),
            is_revoked: AtomicBool::new(false),
            last_served: Mutex::new(Instant::now()),
            requests: AtomicU64::new(0),
        });
        self.entries.send_modify(|entries| number = entries.insert(connection.clone()));
        Registration { listener, connection_table: self.clone(), number, info: connection, load_monitor, cancellation }
    }

    /// Gives each connection the rights of its address, and closes it if there are none.
    pub(super) fn update_access(&self, rights_of: impl Fn(SocketAddr) -> Option<Access>) {
        for connection in self.connections() {
            let rights = rights_of(connection.client.address);
            connection.may_write.store(rights == Some(Access::Write), Relaxed);
            if rights.is_none() {
                connection.is_revoked.store(true, Relaxed);
                connection.cancellation.cancel();
            }
        }
        self.entries.send_modify(|_| ());
    }

    /// Tells `check` whether it is empty, now and after every change of its connections or their access.
    pub(super) async fn watch(&self, check: impl Fn(bool)) {
        let mut entries = self.entries.subscribe();
        entries.mark_changed();
        while entries.changed().await.is_ok() {
            check(self.count() == 0);
        }
    }

    pub fn close_all(&self) {
        self.entries.borrow().iter().for_each(|(_, connection)| connection.cancellation.cancel());
    }

    pub async fn emptied(&self) {
        _ = self.entries.subscribe().wait_for(Slab::is_empty).await;
    }
}

/// A connection stays in the table until it drops this.
pub struct Registration {
    pub listener: &'static str,
    connection_table: ConnectionTable,
    number: usize,
    pub info: Arc<ConnectionInfo>,
    pub(crate) load_monitor: Arc<LoadMonitor>,
    pub cancellation: CancellationToken,
}

impl Registration {
    /// Closes the listener's connection that has been idle longest, if that is at least `idle`, and tells whether it did.
    pub(crate) fn evict_idlest(&self, idle: Duration) -> bool {
        let entries = self.connection_table.entries.borrow();
        let others =
            entries.iter().filter(|(number, other)| *number != self.number && !other.cancellation.is_cancelled());
        let idlest = others.map(|(_, other)| other).min_by_key(|other| *other.last_served.lock());
        idlest.filter(|other| other.idle() >= idle).inspect(|other| other.cancellation.cancel()).is_some()
    }
}

impl Drop for Registration {
    fn drop(&mut self) {
        self.connection_table.entries.send_modify(|entries| _ = entries.remove(self.number));
    }
}
