//! What every layer may use.

pub mod clock;
mod dependency;
mod live;
pub mod settings;

pub use dependency::Dependency;
pub use live::{Follower, Live, Switch};
