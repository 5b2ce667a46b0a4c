//! TCP for every protocol.
//!
//! Listeners accept on the control thread. TLS handshakes run on threads of their own. A connection then moves to a
//! shard, unless it is the admin API's.

mod channel;
mod connection_table;
mod handle;
mod handshake;
pub mod http;
mod kind;
mod listener;
mod peer_tls;
mod settings;
pub mod tls;

pub use channel::Io;
pub use connection_table::{ConnectionInfo, ConnectionTable, Registration};
pub use handle::{ListenerHandle, LoadedSettings};
pub use handshake::HandshakePool;
pub use kind::ListenerKind;
pub use listener::{AcceptPolicy, Accepted, BindError, BoundListener, Listener, ShardConnection, Stream};
pub(crate) use listener::{SHORT_OF_DESCRIPTORS, deny};
pub use settings::{Closed, ListenerSettings};
