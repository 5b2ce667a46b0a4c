//! The `[enum_dns]` listener: an authoritative name server for telephone numbers (RFC 6116).
//!
//! Messages are read and written in place, and not through a DNS library, whose names and records live on the heap.
//!
//! | module | job |
//! | --- | --- |
//! | `settings` | What the operator chooses. |
//! | `query`, `answer` | Reading a message, and writing one. |
//! | `zone`, `records` | What a name's answer is. |
//! | `exchange` | A query as a procedure, which is all that UDP needs. |
//! | `tcp` | The session of a connection. |

mod answer;
mod exchange;
mod query;
mod records;
mod settings;
mod tcp;
mod zone;

use std::convert::Infallible;

pub use exchange::Exchange;
pub use settings::Settings;
pub use tcp::Service;
pub use zone::Zone;

use crate::base::Live;
use crate::protocols::Protocol;
use crate::registries::ServerContext;
use crate::session::{serve_datagrams, serve_streams};
use crate::transport::{Listener, ListenerKind};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Transport {
    Udp,
    Tcp,
}

impl Protocol for Service {
    type Settings = Settings;

    const LISTENER: ListenerKind = ListenerKind { takes_datagrams: true, ..ListenerKind::new("enum_dns", 5354) };
    const DEFAULTS: &str = include_str!("defaults.toml");

    async fn serve(mut listener: Listener, server: ServerContext, settings: Live<Settings>) -> Infallible {
        let zone = Zone::new(&settings, server.subscribers.setup.schema);
        let _udp = listener.udp.take().map(|socket| serve_datagrams(&listener, socket, &server.engine, &zone));
        let service = Self { zone, listener: listener.settings.clone() };
        serve_streams(listener, service).await
    }
}
