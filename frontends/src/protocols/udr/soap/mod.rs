//! The `[udr_soap]` listener.
//!
//! | module | job |
//! | --- | --- |
//! | `settings`, `users` | What the operator chooses, and checking credentials. |
//! | `envelope` | The `processTransaction` around a request, and the `message` around its answer. |
//! | `batch` | A bound on the results that a batch holds at once. |
//! | `listing` | Sending long lists of members in pieces. |
//! | `reservations`, `all_members` | The requests that need a reply from other instances. |
//! | `session` | A connection: reading calls, running them in batches, and replying in order. |

mod all_members;
mod batch;
mod envelope;
mod last_envelope;
mod listing;
mod reservations;
mod session;
mod settings;
mod users;

use std::convert::Infallible;
use std::sync::Arc;

use tokio::runtime::Handle;

pub use envelope::{credentials, unwrap};
use session::Session;
pub use settings::Settings;
pub use users::hash_password;

use crate::base::Live;
use crate::bulk::Format;
use crate::protocols::Protocol;
use crate::registries::{ServerContext, Subscribers};
use crate::session::{Conditions, serve_streams};
use crate::transport::{Listener, ListenerKind, ListenerSettings};

const DEFAULT_IDLE_TIMEOUT_S: u32 = 1200;

pub struct Service {
    registry: Arc<Subscribers>,
    settings: Live<Settings>,
    listener: Live<ListenerSettings>,
    /// Where passwords are hashed.
    control: Handle,
}

impl Service {
    /// For the control thread.
    pub fn new(server: &ServerContext, listener: &Live<ListenerSettings>, settings: &Live<Settings>) -> Self {
        Self {
            registry: server.subscribers.clone(),
            settings: settings.clone(),
            listener: listener.clone(),
            control: Handle::current(),
        }
    }
}

impl Protocol for Service {
    type Settings = Settings;

    const LISTENER: ListenerKind = ListenerKind::provisioning("udr_soap", 62001);
    const DEFAULTS: &str = include_str!("defaults.toml");
    const FORMATS: &[Format] = super::files::FORMATS;

    async fn serve(listener: Listener, server: ServerContext, settings: Live<Settings>) -> Infallible {
        let service = Self::new(&server, &listener.settings, &settings);
        serve_streams(listener, service).await
    }
}

impl crate::session::Service for Service {
    type Session = Session;

    const DEFAULT_MAX_CONNECTIONS: usize = 100;

    fn open(self: Arc<Self>, _: Conditions) -> Session {
        Session::new(self)
    }
}
