//! The `[epap_pdbi]` listener: its settings, and the clients that are connected to it.

use std::sync::Arc;

use dialbook_cluster::replication::Cluster;

use super::Registry;
use super::session::Session;
use crate::net::ListenerSettings;
use crate::session::{self, Conditions, Logins};
use crate::{Live, Registries, pdbi};

pub const DEFAULT_PORT: u16 = 5873;
const DEFAULT_MAX_CONNECTIONS: usize = 16;

pdbi::dialect_settings!(PdbiSettings { connect_timeout_s = 60, });

pub struct Service {
    pub(super) registry: Arc<Registry>,
    pub(super) cluster: Option<Cluster>,
    pub(super) listener: Live<ListenerSettings>,
    pub(super) settings: Live<PdbiSettings>,
    pub(super) logins: Logins,
}

impl Service {
    pub fn new(registries: &Registries, listener: &Live<ListenerSettings>, settings: &Live<PdbiSettings>) -> Self {
        Self {
            registry: registries.portability.clone(),
            cluster: registries.cluster.clone(),
            listener: listener.clone(),
            settings: settings.clone(),
            logins: Logins::new(listener, DEFAULT_MAX_CONNECTIONS),
        }
    }
}

impl session::Service for Service {
    type Session = Session;

    fn max_sockets(&self) -> usize {
        self.logins.max_sockets()
    }

    fn open(self: Arc<Self>, conditions: Conditions) -> Session {
        Session::new(self, conditions.now)
    }
}
