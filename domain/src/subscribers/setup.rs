//! The `[subscribers]` settings, and the context that is built from them.

use std::path::PathBuf;

use dialbook_index::ranges::Healing;
use serde::Deserialize;

use super::pool_network::{HostMap, PoolNetwork};
use super::{PoolId, Schema, SchemaError};

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// A file to lay over the built-in schema.
    pub schema: Option<PathBuf>,
    pub opaque_entities: Vec<String>,
    pub split_ranges: bool,
    pub auto_enrolled_key_error: bool,
}

impl Default for Settings {
    fn default() -> Self {
        Self { schema: None, opaque_entities: Vec::new(), split_ranges: true, auto_enrolled_key_error: false }
    }
}

/// The context in which all of the registry's procedures run.
#[derive(Clone, Debug)]
pub struct Setup {
    /// It lives as long as the process, so that commands and outcomes can point into it from any thread for free.
    pub schema: &'static Schema,
    pub split_ranges: bool,
    pub(super) auto_enrolled_key_error: bool,
    network: PoolNetwork,
    host_map: Option<HostMap>,
}

impl Setup {
    /// `extension` is the text of the file that `settings.schema` names, or empty.
    pub fn new(settings: &Settings, network: PoolNetwork, extension: &str) -> Result<Self, SchemaError> {
        let schema = Box::leak(Box::new(Schema::new(extension, &settings.opaque_entities)?));
        let Settings { split_ranges, auto_enrolled_key_error, .. } = *settings;
        Ok(Self { schema, split_ranges, auto_enrolled_key_error, host_map: network.host_map(), network })
    }

    /// This instance's id, if pools span instances.
    pub fn instance_id(&self) -> Option<u64> {
        self.host_map.as_ref().map(|host_map| host_map.id)
    }

    pub fn network(&self) -> &PoolNetwork {
        &self.network
    }

    /// The peer that hosts the pool. `None` if this instance does.
    pub fn host_of(&self, pool: &PoolId) -> Option<u64> {
        self.host_map.as_ref()?.peer_hosting(pool.number())
    }

    pub(super) fn is_hosted_elsewhere(&self, pool: &PoolId) -> bool {
        self.host_of(pool).is_some()
    }

    pub(super) fn healing(&self) -> Healing {
        if self.split_ranges { Healing::On } else { Healing::Off }
    }
}
