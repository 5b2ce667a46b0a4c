//! The settings that every listener has.

use std::num::{NonZeroU32, NonZeroUsize};
use std::time::Duration;

use serde::Deserialize;

use super::AccessList;

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ListenerSettings {
    /// `HOST:PORT`. Without it, the protocol's port on loopback.
    pub listen: Option<String>,
    pub max_connections: Option<NonZeroUsize>,
    /// 0 is for ever.
    #[serde(rename = "idle_timeout")]
    idle_timeout_s: u32,
    pub allow: AccessList,
}

impl ListenerSettings {
    /// The other keys of a listener's section are its protocol's.
    pub const KEYS: &[&str] = &["listen", "max_connections", "idle_timeout", "allow"];

    pub fn idle_timeout(&self) -> Option<Duration> {
        NonZeroU32::new(self.idle_timeout_s).map(|seconds| Duration::from_secs(seconds.get().into()))
    }

    pub fn max_connections_or(&self, default: usize) -> usize {
        self.max_connections.map_or(default, NonZeroUsize::get)
    }
}
