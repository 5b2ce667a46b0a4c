//! What every layer may use.

pub mod clock;
pub mod decimal;
mod dependency;
pub mod encoding;
mod live;
pub mod scan;
pub mod settings;
pub mod text_file;

pub use dependency::Dependency;
pub use live::{Follower, Live, Switch};
pub use text_file::read_text;
