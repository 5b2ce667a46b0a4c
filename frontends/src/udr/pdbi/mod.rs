//! The `[udr_pdbi]` listener: UDR's dialect of PDBI, over the same subscribers as SOAP.
//!
//! | module | job |
//! | --- | --- |
//! | `request`, `args`, `subscriptions` | From the text of a request to a command. |
//! | `session` | A connection's state, and running its commands. |
//! | `writing` | An open write transaction, which SOAP's writes are free to pass. |
//! | `reply`, `failure` | From an outcome to the text of a reply. |

mod args;
mod failure;
mod reply;
mod request;
mod session;
mod subscriptions;
mod writing;

use std::sync::Arc;

pub use request::{Parsed, Request, parse};
use session::Session;

use super::Registry;
use crate::net::{ListenerSettings, within};
use crate::session::{Conditions, Logins};
use crate::{Live, Registries, pdbi};

pub const DEFAULT_PORT: u16 = 5874;
const DEFAULT_MAX_CONNECTIONS: usize = 128;

pdbi::dialect_settings!(Settings {
    connect_timeout_s = 5,
    #[serde(deserialize_with = "within::<_, 1, 10_000>")]
    max_transaction_size: usize = 200,
    check_sprn_type: bool = true,
});

pub struct Service {
    registry: Arc<Registry>,
    settings: Live<Settings>,
    listener: Live<ListenerSettings>,
    logins: Logins,
}

impl Service {
    pub fn new(registries: &Registries, listener: &Live<ListenerSettings>, settings: &Live<Settings>) -> Self {
        Self {
            registry: registries.subscribers.clone(),
            settings: settings.clone(),
            listener: listener.clone(),
            logins: Logins::new(listener, DEFAULT_MAX_CONNECTIONS),
        }
    }
}

impl crate::session::Service for Service {
    type Session = Session;

    const TELLS_WHY_CLOSED: bool = true;

    fn max_sockets(&self) -> usize {
        self.logins.max_sockets()
    }

    fn open(self: Arc<Self>, conditions: Conditions) -> Session {
        Session::new(self, conditions.now)
    }
}
