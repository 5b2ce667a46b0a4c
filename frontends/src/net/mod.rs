//! TCP for every protocol.
//!
//! Listeners accept on the control thread, and do any TLS handshake there.

mod access;
mod channel;
mod handle;
mod listener;
mod peer_tls;
mod roster;
mod settings;
pub mod tls;

pub use access::{Access, AccessList};
pub use channel::{Channel, Io};
pub use handle::{Checked, ListenerHandle};
pub use listener::{Accepted, BindError, Client, Listener, Stream};
pub(crate) use listener::{SHORT_OF_DESCRIPTORS, deny};
pub use roster::{Closer, Connection, Roster, Seat};
pub use settings::{Closed, ListenerSettings, seconds, within};
