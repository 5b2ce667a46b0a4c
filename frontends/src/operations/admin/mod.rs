//! The admin listener: HTTP for the tools, served on the control thread.

mod alarms;
mod backup;
mod body;
mod cluster;
mod connections;
mod download;
mod dry_run;
mod files;
mod guard;
mod jobs;
mod lock;
mod lookup;
mod metrics;
mod pages;
mod places;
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
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio_util::either::Either;

use guard::Guard;
pub use jobs::Progress;
use places::Places;
pub use reload::{Reload, Reloaded, Reloads};
pub use settings::Settings;

use super::unattended::Workers;
use crate::base::Live;
use crate::registries::ServerContext;
use crate::transport::{Accepted, Listener, ListenerHandle, ListenerKind, Stream};

pub const LISTENER: ListenerKind = ListenerKind::new("admin", 8780);
pub const DEFAULTS: &str = include_str!("defaults.toml");
const DEFAULT_MAX_CONNECTIONS: usize = 64;
const DEFAULT_IDLE_TIMEOUT_S: u32 = 300;
/// A client that has lost its rights gets this long for the answer under way, which may be to its own reload.
const LAST_WORD: Duration = Duration::from_millis(100);

/// What the routes work with. One that needs only the server's context asks for that.
#[derive(Clone)]
pub struct AdminState {
    pub server: ServerContext,
    pub listeners: Arc<[ListenerHandle]>,
    pub reloads: Reloads,
    pub workers: Workers,
}

impl FromRef<AdminState> for ServerContext {
    fn from_ref(state: &AdminState) -> Self {
        state.server.clone()
    }
}

/// Serves until it is dropped. Connections outlive that, and are closed through the listener's roster.
pub async fn serve(mut listener: Listener, state: AdminState, settings: Live<Settings>) -> Infallible {
    let guard = Guard { listener: ListenerHandle::clone(&listener), settings };
    let routes = routes::all(state).layer(middleware::from_fn(places::admit));
    let routes = routes.layer(middleware::from_fn_with_state(guard, guard::guard));
    let routes = routes.layer(middleware::map_response(routes::error_as_json));
    let (settings, places) = (listener.settings.clone(), Places::new(ListenerHandle::clone(&listener)));
    loop {
        let Accepted { stream, registration, client } = listener.accept_beyond_limit().await;
        let (held, dry_run_slot, importing) =
            (lock::Held::default(), dry_run::DryRunSlot::default(), jobs::Importing::default());
        let routes = routes.clone().layer(Extension(registration.info.clone())).layer(Extension(held.clone()));
        let routes = routes.layer(Extension(dry_run_slot.clone())).layer(Extension(importing.clone()));
        let has_state = move || held.is_some() || dry_run_slot.is_some() || importing.is_some();
        let place = places.enter(client, stream.is_short_of_descriptors(), has_state);
        let stream = match stream {
            Stream::Plain(stream) => Either::Left(stream),
            Stream::Tls(stream) => Either::Right(stream),
        };
        let connection = http1::Builder::new()
            .timer(TokioTimer::new())
            .header_read_timeout(settings.idle_timeout_or(DEFAULT_IDLE_TIMEOUT_S))
            .serve_connection(TokioIo::new(stream), TowerToHyperService::new(routes.layer(Extension(place.clone()))));
        tokio::spawn(async move {
            tokio::pin!(connection);
            let serve = async {
                // An error here is a client that went away or spoke no HTTP.
                tokio::select! {
                    _ = connection.as_mut() => return,
                    () = registration.cancellation.cancelled() => {}
                    () = place.displaced() => {}
                }
                connection.as_mut().graceful_shutdown();
                let patience = if registration.info.is_expelled() { LAST_WORD } else { Duration::MAX };
                _ = tokio::time::timeout(patience, connection.as_mut()).await;
            };
            tokio::select! {
                () = serve => {}
                () = place.expired() => {}
            }
            drop(registration);
        });
        // A probe is to be answered before a flood of later connections can push it out.
        tokio::task::yield_now().await;
    }
}
