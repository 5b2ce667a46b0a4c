//! A listener as the rest of the server sees it, and giving it new settings.

use std::net::SocketAddr;
use std::sync::{Arc, OnceLock};

use dialbook_alarms::Alarm;
use dialbook_engine::Handle;
use tokio_rustls::TlsAcceptor;

use super::{BindError, ConnectionTable, ListenerSettings};
use crate::base::Live;
use crate::telemetry::meter::Count;

#[derive(Clone)]
pub struct ListenerHandle {
    /// Its section of the settings.
    pub name: &'static str,
    pub address: SocketAddr,
    pub settings: Live<ListenerSettings>,
    pub connection_table: ConnectionTable,
    pub(super) tls: Live<Option<TlsAcceptor>>,
    /// Sockets are bound before the engine starts.
    pub(super) engine: Arc<OnceLock<Handle>>,
}

/// Settings whose files have been read, so that taking them on cannot fail.
pub struct Checked {
    pub(super) settings: ListenerSettings,
    pub(super) tls: Option<TlsAcceptor>,
}

impl Checked {
    pub fn new(name: &'static str, settings: &ListenerSettings) -> Result<Self, BindError> {
        let tls = settings.tls.as_ref().map(|tls| tls.acceptor()).transpose();
        Ok(Self { settings: settings.clone(), tls: tls.map_err(|(key, cause)| BindError::Tls { name, key, cause })? })
    }
}

impl ListenerHandle {
    /// Open connections get their new rights or are closed. A new certificate is for those to come.
    pub fn adopt(&self, Checked { settings, tls }: Checked) {
        self.tls.set(tls);
        self.settings.set(settings);
        let settings = self.settings.get();
        self.connection_table.review(|address| {
            let rights = settings.rights_of(address.ip());
            rights.inspect_err(|why| tracing::warn!("{} cut off {address}: {why}", self.name)).ok()
        });
        self.follow_side();
        self.update_alarm();
    }

    /// Tells it whose side counts for `on_standby`.
    pub fn attach(&self, engine: &Handle) {
        _ = self.engine.set(engine.clone());
    }

    pub(super) fn is_active(&self) -> bool {
        self.engine.get().is_none_or(Handle::is_active)
    }

    /// Closes its connections if it refuses clients on a standby and this is one, so that they look for the active node.
    pub fn follow_side(&self) {
        if self.settings.get().refuses_standby() && !self.is_active() {
            self.connection_table.close_all();
        }
    }

    /// Raises or clears the alarm that says it takes no connections.
    pub fn update_alarm(&self) {
        let is_disabled = !self.settings.get().allows_connections();
        Alarm::InterfaceDisabled.set(is_disabled, self.name, "connections_allowed is false");
    }

    /// Keeps an alarm raised whenever it has had a client, could have one and has none. A listener that nobody uses
    /// is no fault.
    pub async fn expect_clients(self) {
        let check = |is_empty: bool| {
            let has_had_client = self.connection_table.meter.read()[Count::Accepted] > 0;
            let is_missed = is_empty && has_had_client && self.settings.get().allows_connections();
            Alarm::NoRemoteClients.set(is_missed, self.name, "No provisioning client is connected");
        };
        self.connection_table.watch(check).await;
    }
}
