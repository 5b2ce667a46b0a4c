//! The `[enum_dns]` listener: an authoritative name server for telephone numbers (RFC 6116).
//!
//! Messages are read and written in place, and not through a DNS library, whose names and records live on the heap.
//!
//! | module | job |
//! | --- | --- |
//! | `settings`, `name` | What the operator chooses, and domain names in their wire form. |
//! | `query`, `answer` | Reading a message, and writing one. |
//! | `zone`, `records` | What a name's answer is. |
//! | `exchange` | A query as a procedure, which is all that UDP needs. |
//! | `tcp` | The session of a connection. |

mod answer;
mod exchange;
mod name;
mod query;
mod records;
mod settings;
mod tcp;
mod zone;

use std::convert::Infallible;

pub use exchange::Exchange;
pub(crate) use name::Name;
pub use settings::Settings;
pub use zone::Zone;

use crate::net::Listener;
use crate::{Live, Registries, session};

pub const DEFAULT_PORT: u16 = 5354;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Transport {
    Udp,
    Tcp,
}

/// Serves until it is dropped.
pub async fn serve(mut listener: Listener, registries: Registries, settings: Live<Settings>) -> Infallible {
    let zone = Zone::new(&settings, registries.subscribers.setup.schema);
    let _udp = listener.udp.take().map(|socket| session::serve_datagrams(&listener, socket, &registries.engine, &zone));
    let service = tcp::Service { zone, listener: listener.settings.clone() };
    session::serve_streams(listener, registries.engine, service).await
}
