//! The `[udr_pdbi]` listener: UDR's dialect of PDBI, over the same subscribers as SOAP.
//!
//! | module | job |
//! | --- | --- |
//! | `request`, `args`, `subscriptions` | From the text of a request to a command. |
//! | `session` | A connection's state, and running its commands. |
//! | `optimistic` | An open write transaction, which does not block SOAP's writes. |
//! | `reply`, `error` | From an outcome to the text of a reply. |

mod args;
mod error;
mod optimistic;
mod reply;
mod request;
mod session;
mod subscriptions;

use std::convert::Infallible;
use std::sync::Arc;

use session::Session;

use crate::base::Live;
use crate::base::settings::within;
use crate::codecs::pdbi;
use crate::protocols::Protocol;
use crate::registries::{ServerContext, Subscribers};
use crate::session::{Conditions, Logins, Service as _, serve_streams};
use crate::transport::{Listener, ListenerKind, ListenerSettings};

pdbi::dialect_settings!(Settings {
    connect_timeout_s = 5,
    #[serde(deserialize_with = "within::<_, 1, 10_000>")]
    max_transaction_size: usize = 200,
    check_sprn_type: bool = true,
});

pub struct Service {
    registry: Arc<Subscribers>,
    settings: Live<Settings>,
    listener: Live<ListenerSettings>,
    logins: Logins,
}

impl Service {
    pub fn new(server: &ServerContext, listener: &Live<ListenerSettings>, settings: &Live<Settings>) -> Self {
        Self {
            registry: server.subscribers.clone(),
            settings: settings.clone(),
            listener: listener.clone(),
            logins: Logins::new(listener, Self::DEFAULT_MAX_CONNECTIONS),
        }
    }
}

impl Protocol for Service {
    type Settings = Settings;

    const LISTENER: ListenerKind = ListenerKind::provisioning("udr_pdbi", 5874);
    const DEFAULTS: &str = include_str!("defaults.toml");

    async fn serve(listener: Listener, server: ServerContext, settings: Live<Settings>) -> Infallible {
        let service = Self::new(&server, &listener.settings, &settings);
        serve_streams(listener, service).await
    }
}

impl crate::session::Service for Service {
    type Session = Session;

    const ACCEPTS_WHILE_CLOSED: bool = true;
    const DEFAULT_MAX_CONNECTIONS: usize = 128;
    const SPARE_SOCKETS: usize = Logins::SPARE_SOCKETS;

    fn open(self: Arc<Self>, conditions: Conditions) -> Session {
        Session::new(self, conditions.now)
    }
}
