//! TCP for every protocol.
//!
//! Listeners accept on the control thread, do any TLS handshake there, and deal their connections out to the shards in
//! turn. From then on a connection is two tasks of its shard: the protocol's, which reads and runs requests, and one
//! that sends replies as they become durable.

mod access;
mod channel;
mod handle;
mod link;
mod listener;
mod outbox;
mod peer_tls;
mod roster;
mod settings;
pub mod tls;

pub use access::{Access, AccessList};
pub use handle::{Checked, ListenerHandle};
pub use link::{Link, REPLY_BATCH_BYTES, Received, deadline};
pub use listener::{Accepted, BindError, Client, Listener, Protocol, Stream};
pub(crate) use listener::{SHORT_OF_DESCRIPTORS, deny};
pub use roster::{Closer, Connection, Roster, Seat};
pub use settings::{ListenerSettings, seconds, within};
