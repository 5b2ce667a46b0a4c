//! The state that all interfaces to a registry share. The registries' procedures are in the `domain` crate.

mod context;
pub mod equipment;
mod portability;
mod routing;
mod subscribers;
pub mod transaction;
pub mod write_lock;
pub mod write_transaction;

pub use context::ServerContext;
pub use equipment::Equipment;
pub use portability::Portability;
pub use routing::Routing;
pub use subscribers::Subscribers;
