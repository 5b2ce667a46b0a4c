//! The pool network: the links between instances that share pools, and the calls made over them.
//!
//! Each instance dials the active node of each peer, and makes all its calls over that one link. Pending work is
//! recorded in the store by [`dialbook_domain::subscribers::spanning`], so no state here has to survive a restart.
//!
//! Each module imports only those above it.
//!
//! | module | job |
//! | --- | --- |
//! | `timeouts`, `messages` | The protocol. |
//! | `rpc_link` | Concurrent calls over one link. |
//! | `local` | Access to this instance's data. |
//! | `dirty_set`, `reservations` | The pools for the next exchange: from the store, and from waiting clients. |
//! | `peer` | The state of one peer, and its alarms. |
//! | `network` | The interface for frontends. |
//! | `sync_client` | A guest's side of the exchanges. |
//! | `dialer`, `rpc_server` | Outbound and inbound links. |
//! | `tasks` | Starting the background tasks. |

mod dialer;
mod dirty_set;
mod local;
mod messages;
mod network;
mod peer;
mod reservations;
mod rpc_link;
mod rpc_server;
mod sync_client;
mod tasks;
mod timeouts;

pub use messages::Unreachable;
pub use network::Network;
pub use peer::PeerStatus;
pub use reservations::Reservation;
