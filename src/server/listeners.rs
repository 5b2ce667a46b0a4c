//! Binding the listeners that the settings ask for, serving them, and stopping them.

use std::convert::Infallible;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use dialbook_frontends::base::Live;
use dialbook_frontends::operations::admin::{self, AdminState};
use dialbook_frontends::registries::ServerContext;
use dialbook_frontends::transport::{BindError, BoundListener, HandshakePool, Listener, ListenerHandle};
use tokio::task::JoinSet;

use super::settings::Settings;

/// How long a stop waits for clients to take their last replies.
const GRACE: Duration = Duration::from_secs(5);

/// They are in the order of [`Settings::listeners`].
pub struct BoundListeners(Vec<BoundListener>);

impl BoundListeners {
    pub async fn bind(settings: &Settings) -> Result<Self, BindError> {
        let mut bound = Vec::new();
        for (kind, settings) in settings.listeners() {
            bound.push(BoundListener::bind(kind, settings).await?);
        }
        Ok(Self(bound))
    }

    pub fn start(self, server: &ServerContext, handshake_pool: &Arc<HandshakePool>) -> Listeners {
        let start = |bound: BoundListener| {
            bound.start(server.engine.clone(), server.load_monitor.clone(), handshake_pool.clone())
        };
        Listeners(self.0.into_iter().map(start).collect())
    }
}

/// Not yet accepting.
pub struct Listeners(Vec<Listener>);

impl Listeners {
    pub fn handles(&self) -> Arc<[ListenerHandle]> {
        self.0.iter().map(|listener| ListenerHandle::clone(listener)).collect()
    }

    pub fn serve(self, settings: &Settings, state: &AdminState, admin_settings: &Live<admin::Settings>) -> Serving {
        let mut serving = Serving { handles: self.handles(), accepting: JoinSet::new() };
        let mut protocols = settings.protocols.iter();
        for listener in self.0 {
            match protocols.next() {
                Some(protocol) => serving.accepting.spawn(protocol.serve(listener, &state.server)),
                None => serving.accepting.spawn(admin::serve(listener, state.clone(), admin_settings.clone())),
            };
        }
        serving
    }
}

/// As the ready line has them.
impl fmt::Display for BoundListeners {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|listener| write!(f, " {}={}", listener.name, listener.address))
    }
}

pub struct Serving {
    accepting: JoinSet<Infallible>,
    handles: Arc<[ListenerHandle]>,
}

impl Serving {
    /// Takes no more connections, and lets each open one answer what it has run.
    pub async fn stop(mut self) {
        self.accepting.shutdown().await;
        let tables = || self.handles.iter().map(|listener| &listener.connection_table);
        tables().for_each(|table| table.close_all());
        let emptied = futures_util::future::join_all(tables().map(|table| table.emptied()));
        if tokio::time::timeout(GRACE, emptied).await.is_err() {
            tracing::warn!("some clients did not take their replies within {GRACE:?}");
        }
    }
}
