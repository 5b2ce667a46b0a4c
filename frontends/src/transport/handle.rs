//! A listener as the rest of the server sees it, and giving it new settings.

use std::net::SocketAddr;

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
    pub(super) engine: Handle,
}

/// Settings whose files have been read, so that applying them cannot fail.
pub struct LoadedSettings {
    pub(super) settings: ListenerSettings,
    pub(super) tls: Option<TlsAcceptor>,
}

impl LoadedSettings {
    pub fn load(name: &'static str, settings: &ListenerSettings) -> Result<Self, BindError> {
        let tls = settings.tls.as_ref().map(|tls| tls.acceptor()).transpose();
        Ok(Self { settings: settings.clone(), tls: tls.map_err(|(key, cause)| BindError::Tls { name, key, cause })? })
    }
}

impl ListenerHandle {
    /// Open connections get their new rights or are closed. A new certificate applies to later connections.
    pub fn apply(&self, LoadedSettings { settings, tls }: LoadedSettings) {
        self.tls.set(tls);
        self.settings.set(settings);
        let settings = self.settings.get();
        self.connection_table.update_access(|address| {
            let rights = settings.rights_of(address.ip());
            rights.inspect_err(|why| tracing::warn!("{} cut off {address}: {why}", self.name)).ok()
        });
        self.close_if_standby();
        self.update_alarm();
    }

    /// Closes its connections if it refuses clients on a standby and this is one, so that they look for the active node.
    pub fn close_if_standby(&self) {
        if self.settings.get().refuses_standby() && !self.engine.is_active() {
            self.connection_table.close_all();
        }
    }

    /// Raises or clears the alarm that says it takes no connections.
    pub(super) fn update_alarm(&self) {
        let is_disabled = !self.settings.get().allows_connections();
        Alarm::InterfaceDisabled.set(is_disabled, self.name, "connections_allowed is false");
    }

    /// Keeps an alarm raised whenever it has had a client, could have one and has none. A listener that nobody uses
    /// is not an error.
    pub async fn expect_clients(self) {
        let check = |is_empty: bool| {
            let has_had_client = self.connection_table.meter.read()[Count::Accepted] > 0;
            let lacks_clients = is_empty && has_had_client && self.settings.get().allows_connections();
            Alarm::NoRemoteClients.set(lacks_clients, self.name, "No provisioning client is connected");
        };
        self.connection_table.watch(check).await;
    }
}
