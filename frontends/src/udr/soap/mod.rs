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

use std::rc::Rc;
use std::sync::Arc;

use dialbook_engine::{Shard, Unwritable};
use tokio::runtime::Handle;

pub use envelope::{credentials, unwrap};
use session::Session;
pub use settings::Settings;
pub use users::hash_password;

use super::Registry;
use crate::net::{Link, ListenerSettings, Protocol};
use crate::{Live, Registries, soap};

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

impl Protocol for Service {
    fn max_sockets(&self) -> usize {
        self.listener.max_connections_or(DEFAULT_MAX_CONNECTIONS)
    }

    fn retract(replies: &[u8], why: Unwritable, out: &mut Vec<u8>) {
        soap::retract(replies, out, |written, writer| envelope::retract(written, why, writer));
    }

    async fn serve(&self, shard: &Rc<Shard>, link: &mut Link) {
        Session::new(self, shard, link).converse().await;
    }
}
