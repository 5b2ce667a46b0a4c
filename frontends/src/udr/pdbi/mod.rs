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

use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use dialbook_engine::{Shard, Unwritable};

use failure::Failure;
pub use reply::Replies;
pub use request::{Parsed, Request, parse};
use session::Session;

use super::Registry;
use crate::net::{Link, ListenerSettings, Protocol, within};
use crate::pdbi::Members;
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
    members: Members,
}

impl Service {
    pub fn new(registries: &Registries, listener: &Live<ListenerSettings>, settings: &Live<Settings>) -> Self {
        Self {
            registry: registries.subscribers.clone(),
            settings: settings.clone(),
            listener: listener.clone(),
            members: Members::new(listener, DEFAULT_MAX_CONNECTIONS),
        }
    }

    /// The id of a client whose `connect` succeeds.
    fn join(&self, link: &Link, crowded_idle_timeout: Duration) -> Result<u64, Failure> {
        if !self.listener.get().allows_connections() {
            return Err(Failure::InterfaceDisabled);
        }
        self.members.join(link, crowded_idle_timeout).ok_or(Failure::TooManyConnections)
    }
}

impl Protocol for Service {
    const TELLS_WHEN_DISABLED: bool = true;

    fn max_sockets(&self) -> usize {
        self.members.max_sockets()
    }

    fn retract(replies: &[u8], why: Unwritable, out: &mut Vec<u8>) {
        pdbi::retract(replies, format_args!("1031:{why}"), out);
    }

    async fn serve(&self, shard: &Rc<Shard>, link: &mut Link) {
        Session::new(self, shard, link).converse().await;
    }
}
