//! Subscribers and pools as a policy server sees them: a profile and documents, each with a sequence number.
//!
//! | module | job |
//! | --- | --- |
//! | `service` | What each service indication refers to. |
//! | `slots` | The engine keys to declare and to watch. |
//! | `read` | Finding a subscriber by several identities, and reading its data or its pool's in place. |
//! | `update` | Replacing data, unless it has changed since it was read. |

mod read;
mod service;
mod slots;
mod update;

pub use read::{Body, Data, PoolMembership, Record, Rows};
pub use service::Service;
pub use slots::{has_slots, pool_digest, pool_slot, subscriber_slot};
pub use update::{NewData, Update, UpdateError, enrol, update_pool, update_subscriber};
