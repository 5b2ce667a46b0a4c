//! TCP for every protocol.
//!
//! Listeners accept on the control thread, and do any TLS handshake there.

mod channel;
mod connection_table;
mod handle;
mod kind;
mod listener;
mod peer_tls;
mod settings;
pub mod tls;

pub use channel::{Channel, Io};
pub use connection_table::{ConnectionInfo, ConnectionTable, Registration};
pub use handle::{Checked, ListenerHandle};
pub use kind::ListenerKind;
pub use listener::{Accepted, BindError, Listener, Stream};
pub(crate) use listener::{SHORT_OF_DESCRIPTORS, deny};
pub use settings::{Closed, ListenerSettings};
