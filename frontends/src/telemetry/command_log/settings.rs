//! The `[command_log]` section.

use std::path::PathBuf;

use serde::Deserialize;

use crate::base::settings::within;

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub path: PathBuf,
    /// The file is rotated before it would be larger.
    #[serde(deserialize_with = "within::<_, 1024, { 1 << 40 }>")]
    pub(super) max_bytes: usize,
    /// How many rotated files are kept.
    #[serde(deserialize_with = "within::<_, 1, 1000>")]
    pub(super) keep: usize,
    pub(super) record: Scope,
}

/// What the log records of provisioning clients.
#[derive(Clone, Copy, Debug, Deserialize, PartialEq, Eq)]
#[serde(rename_all = "lowercase")]
pub enum Scope {
    Changes,
    /// Reads and ill-formed requests too, and the reply to each request.
    All,
}

impl Default for Settings {
    fn default() -> Self {
        Self { path: "commands.log".into(), max_bytes: 100 << 20, keep: 10, record: Scope::Changes }
    }
}
