//! The `[udr_soap]` listener.
//!
//! | module | job |
//! | --- | --- |
//! | `settings`, `users` | What the operator chooses, and checking credentials. |
//! | `envelope` | The `processTransaction` around a request, and the `message` around its answer. |
//! | `run` | A bound on the results that a batch holds at once. |
//! | `listing` | Sending long lists of members in pieces. |
//! | `places`, `all_members` | The requests that need a word from other instances. |
//! | `session` | A connection: reading calls, running them in batches, and replying in order. |

mod all_members;
mod envelope;
mod listing;
mod places;
mod run;
mod session;
mod settings;
mod users;

use std::sync::Arc;

use tokio::runtime::Handle;

pub use envelope::{credentials, unwrap};
use session::Session;
pub use settings::Settings;
pub use users::hash_password;

use super::Registry;
use crate::net::ListenerSettings;
use crate::session::Conditions;
use crate::{Live, Registries};

pub const DEFAULT_PORT: u16 = 62001;
const DEFAULT_MAX_CONNECTIONS: usize = 100;
const DEFAULT_IDLE_TIMEOUT_S: u32 = 1200;

pub struct Service {
    registry: Arc<Registry>,
    settings: Live<Settings>,
    listener: Live<ListenerSettings>,
    /// Where passwords are hashed.
    control: Handle,
}

impl Service {
    /// For the control thread.
    pub fn new(registries: &Registries, listener: &Live<ListenerSettings>, settings: &Live<Settings>) -> Self {
        Self {
            registry: registries.subscribers.clone(),
            settings: settings.clone(),
            listener: listener.clone(),
            control: Handle::current(),
        }
    }
}

impl crate::session::Service for Service {
    type Session = Session;

    fn max_sockets(&self) -> usize {
        self.listener.max_connections_or(DEFAULT_MAX_CONNECTIONS)
    }

    fn open(self: Arc<Self>, _: Conditions) -> Session {
        Session::new(self)
    }
}
