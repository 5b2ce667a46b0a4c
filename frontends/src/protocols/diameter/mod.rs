//! The `[diameter]` listener: the base protocol (RFC 6733) over TCP, with S13 and Sh.
//!
//! | module | job |
//! | --- | --- |
//! | `dictionary`, `message`, `writer` | The protocol's numbers, and its bytes both ways. |
//! | `request`, `error` | What every request has, and why one is refused. |
//! | `node`, `watchdog` | What every answer has, and the base protocol's own messages and timer. |
//! | `s13`, `sh` | The applications. |
//! | `batch` | Their requests as procedures. |
//! | `session` | A connection: reading messages, running them in batches, and answering in order. |

mod batch;
mod dictionary;
mod error;
mod message;
mod node;
mod request;
mod s13;
mod session;
mod settings;
mod sh;
mod watchdog;
mod writer;

use std::convert::Infallible;
use std::sync::Arc;
use std::time::SystemTime;

use node::Node;
use session::Session;
pub use settings::Settings;
use sh::request::Services;
use sh::subscriptions::Subscriptions;

use crate::base::Live;
use crate::protocols::Protocol;
use crate::registries::{Equipment, ServerContext, Subscribers};
use crate::session::{Conditions, serve_streams};
use crate::transport::{Listener, ListenerKind, ListenerSettings};

pub struct Service {
    node: Node,
    services: Services,
    settings: Live<Settings>,
    listener: Live<ListenerSettings>,
    subscriptions: Arc<Subscriptions>,
    subscribers: Arc<Subscribers>,
    equipment: Arc<Equipment>,
}

impl Service {
    pub fn new(server: &ServerContext, listener: &Live<ListenerSettings>, settings: &Live<Settings>) -> Self {
        let at_start = settings.get();
        let started_s = SystemTime::UNIX_EPOCH.elapsed().map_or(0, |age| age.as_secs() as u32);
        Self {
            node: Node::new(&at_start.origin_host(), &at_start.origin_realm, started_s),
            services: Services::of(server.subscribers.setup.schema),
            settings: settings.clone(),
            listener: listener.clone(),
            subscriptions: Arc::new(Subscriptions::new(server.engine.clone())),
            subscribers: server.subscribers.clone(),
            equipment: server.equipment.clone(),
        }
    }
}

impl Protocol for Service {
    type Settings = Settings;

    const LISTENER: ListenerKind =
        ListenerKind { fixed_keys: &["origin_host", "origin_realm"], ..ListenerKind::new("diameter", 3868) };
    const DEFAULTS: &str = include_str!("defaults.toml");

    async fn serve(listener: Listener, server: ServerContext, settings: Live<Settings>) -> Infallible {
        let service = Self::new(&server, &listener.settings, &settings);
        let subscriptions = service.subscriptions.clone();
        tokio::select! {
            never = serve_streams(listener, service) => never,
            never = sh::remote::poll_remote_pools(&server.subscribers, &subscriptions) => never,
            never = subscriptions.run_sweeps() => never,
        }
    }

    fn start(server: &ServerContext) {
        sh::remote::offer(server);
    }
}

impl crate::session::Service for Service {
    type Session = Session;

    const DEFAULT_MAX_CONNECTIONS: usize = 256;

    fn open(self: Arc<Self>, conditions: Conditions) -> Session {
        Session::new(self, conditions.now)
    }
}
