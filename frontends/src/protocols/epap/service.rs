//! The `[epap_pdbi]` listener: its settings, and the clients that are connected to it.

use std::convert::Infallible;
use std::sync::Arc;

use dialbook_cluster::replication::Cluster;

use super::session::Session;
use crate::base::Live;
use crate::bulk::Format;
use crate::codecs::pdbi;
use crate::protocols::Protocol;
use crate::registries::{Portability, ServerContext};
use crate::session::{self, Conditions, Logins, Service as _, serve_streams};
use crate::transport::{Listener, ListenerKind, ListenerSettings};

pdbi::dialect_settings!(PdbiSettings { connect_timeout_s = 60, });

pub struct Service {
    pub(super) registry: Arc<Portability>,
    pub(super) cluster: Option<Cluster>,
    pub(super) listener: Live<ListenerSettings>,
    pub(super) settings: Live<PdbiSettings>,
    pub(super) logins: Logins,
}

impl Service {
    pub fn new(server: &ServerContext, listener: &Live<ListenerSettings>, settings: &Live<PdbiSettings>) -> Self {
        Self {
            registry: server.portability.clone(),
            cluster: server.cluster.clone(),
            listener: listener.clone(),
            settings: settings.clone(),
            logins: Logins::new(listener, Self::DEFAULT_MAX_CONNECTIONS),
        }
    }
}

impl Protocol for Service {
    type Settings = PdbiSettings;

    const LISTENER: ListenerKind = ListenerKind::provisioning("epap_pdbi", 5873);
    const DEFAULTS: &str = include_str!("defaults.toml");
    const FORMATS: &[Format] = super::files::FORMATS;

    async fn serve(listener: Listener, server: ServerContext, settings: Live<PdbiSettings>) -> Infallible {
        let service = Self::new(&server, &listener.settings, &settings);
        serve_streams(listener, service).await
    }
}

impl session::Service for Service {
    type Session = Session;

    const DEFAULT_MAX_CONNECTIONS: usize = 16;
    const SPARE_SOCKETS: usize = Logins::SPARE_SOCKETS;

    fn open(self: Arc<Self>, conditions: Conditions) -> Session {
        Session::new(self, conditions.now)
    }
}
