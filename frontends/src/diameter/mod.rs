//! The `[diameter]` listener: the base protocol (RFC 6733) over TCP, with S13 and Sh.
//!
//! | module | job |
//! | --- | --- |
//! | `dictionary`, `message`, `writer` | The protocol's numbers, and its bytes both ways. |
//! | `request`, `fault` | What every request has, and why one is refused. |
//! | `node`, `watchdog` | What every answer has, and the base protocol's own messages and timer. |
//! | `s13`, `sh` | The applications. |
//! | `run` | Their requests as rules. |
//! | `session` | A connection: reading messages, running them in batches, and answering in order. |

mod dictionary;
mod fault;
mod message;
mod node;
mod request;
mod run;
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
pub use sh::remote::offer as serve_pool_network;
use sh::request::Services;
use sh::subscriptions::Subscriptions;

use crate::net::{Listener, ListenerSettings};
use crate::session::{Conditions, serve_streams};
use crate::{Live, Registries, eir, udr};

pub const DEFAULT_PORT: u16 = 3868;
const DEFAULT_MAX_CONNECTIONS: usize = 256;

/// Serves until it is dropped.
pub async fn serve(listener: Listener, registries: Registries, settings: Live<Settings>) -> Infallible {
    let service = Service::new(&registries, &listener.settings, &settings);
    let (Registries { engine, subscribers, .. }, subscriptions) = (registries, service.subscriptions.clone());
    tokio::select! {
        never = serve_streams(listener, engine, service) => never,
        never = sh::remote::keep_watch(&subscribers, &subscriptions) => never,
        never = subscriptions.keep_sweeping() => never,
    }
}

pub struct Service {
    node: Node,
    services: Services,
    settings: Live<Settings>,
    listener: Live<ListenerSettings>,
    subscriptions: Arc<Subscriptions>,
    subscribers: Arc<udr::Registry>,
    equipment: Arc<eir::Register>,
}

impl Service {
    pub fn new(registries: &Registries, listener: &Live<ListenerSettings>, settings: &Live<Settings>) -> Self {
        let at_start = settings.get();
        let started_s = SystemTime::UNIX_EPOCH.elapsed().map_or(0, |age| age.as_secs() as u32);
        Self {
            node: Node::new(&at_start.origin_host(), &at_start.origin_realm, started_s),
            services: Services::of(registries.subscribers.setup.schema),
            settings: settings.clone(),
            listener: listener.clone(),
            subscriptions: Arc::new(Subscriptions::new(registries.engine.clone())),
            subscribers: registries.subscribers.clone(),
            equipment: registries.equipment.clone(),
        }
    }
}

impl crate::session::Service for Service {
    type Session = Session;

    fn max_sockets(&self) -> usize {
        self.listener.max_connections_or(DEFAULT_MAX_CONNECTIONS)
    }

    fn open(self: Arc<Self>, conditions: Conditions) -> Session {
        Session::new(self, conditions.now)
    }
}
