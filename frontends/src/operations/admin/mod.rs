//! The admin listener: HTTP for the tools, served on the control thread.

mod alarms;
mod backup;
mod body;
mod cluster;
mod connection_limit;
mod connection_state;
mod connections;
mod download;
mod files;
mod guard;
mod jobs;
mod lock;
mod lookup;
mod metrics;
mod pages;
mod reload;
mod routes;
mod settings;
mod status;
mod upload;

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use axum::extract::FromRef;
use axum::{Extension, middleware};
use dialbook_engine::runtime::race;
use tokio::sync::mpsc;

use connection_limit::ConnectionLimit;
use connection_state::ConnectionState;
use guard::Guard;
pub use jobs::Progress;
pub use reload::{Reload, Reloaded};
pub use settings::Settings;

use super::unattended::Workers;
use crate::base::Live;
use crate::registries::ServerContext;
use crate::transport::{AcceptPolicy, Accepted, Listener, ListenerHandle, ListenerKind, http};

pub const LISTENER: ListenerKind = ListenerKind::new("admin", 8780);
pub const DEFAULTS: &str = include_str!("defaults.toml");
const DEFAULT_MAX_CONNECTIONS: usize = 64;
/// A client that has lost its access gets this long for the response under way, which may be to its own reload.
const GRACE_WITHOUT_ACCESS: Duration = Duration::from_millis(100);

/// What the routes work with. One that needs only the server's context asks for that.
#[derive(Clone)]
pub struct AdminState {
    pub server: ServerContext,
    pub listeners: Arc<[ListenerHandle]>,
    pub reloads: mpsc::Sender<Reload>,
    pub workers: Workers,
}

impl FromRef<AdminState> for ServerContext {
    fn from_ref(state: &AdminState) -> Self {
        state.server.clone()
    }
}

/// Accepts until it is dropped. Connections outlive that, and are closed through the listener's connection table.
pub async fn serve(mut listener: Listener, state: AdminState, settings: Live<Settings>) -> Infallible {
    let guard = Guard { listener: ListenerHandle::clone(&listener), settings };
    let routes = routes::all(state).layer(middleware::from_fn(connection_limit::admit));
    let routes = routes.layer(middleware::from_fn_with_state(guard, guard::guard));
    let routes = routes.layer(middleware::map_response(routes::error_as_json));
    let limit = ConnectionLimit::new(ListenerHandle::clone(&listener));
    loop {
        let Accepted { stream, registration, is_short_of_descriptors } = listener.accept(AcceptPolicy::UNLIMITED).await;
        let (info, state) = (registration.info.clone(), Arc::<ConnectionState>::default());
        let tracked = limit.track(info.client, is_short_of_descriptors, state.clone());
        let routes = routes.clone().layer((Extension(info), Extension(state), Extension(tracked.clone())));
        let idle_timeout = listener.settings.idle_timeout_or(http::DEFAULT_IDLE_TIMEOUT_S);
        tokio::spawn(async move {
            let shutdown = async {
                race(registration.cancellation.cancelled(), tracked.evicted()).await;
                if registration.info.is_revoked() { GRACE_WITHOUT_ACCESS } else { Duration::MAX }
            };
            race(http::serve_on_control_thread(stream, routes, idle_timeout, shutdown), tracked.expired()).await;
            drop(registration);
        });
        // A probe must be answered before a flood of later connections can evict it.
        tokio::task::yield_now().await;
    }
}
