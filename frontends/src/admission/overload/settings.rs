//! The `[overload]` section.

use std::io;
use std::num::NonZeroU64;

use serde::de::Error;
use serde::{Deserialize, Deserializer};

#[derive(Clone, Debug, Deserialize, PartialEq, Eq)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// Without it, what the cgroup or the machine has.
    pub(super) memory_limit_bytes: Option<NonZeroU64>,
    /// The queueing delay of each congestion level.
    #[serde(deserialize_with = "ascending")]
    pub(super) congestion_delays_ms: [u32; 3],
    /// How long a delay has to last in order to raise its level.
    pub(super) congestion_period_ms: u32,
}

impl Default for Settings {
    fn default() -> Self {
        Self { memory_limit_bytes: None, congestion_delays_ms: [1000, 2000, 4000], congestion_period_ms: 3000 }
    }
}

impl Settings {
    /// Fails if none is set, and the system tells of none.
    pub fn memory_limit(&self) -> io::Result<u64> {
        self.memory_limit_bytes.map_or_else(super::system::memory_limit, |bytes| Ok(bytes.get()))
    }
}

fn ascending<'de, D: Deserializer<'de>>(input: D) -> Result<[u32; 3], D::Error> {
    let delays = <[u32; 3]>::try_from(Vec::deserialize(input)?).ok().filter(|delays| delays.is_sorted());
    delays.ok_or_else(|| D::Error::custom("three delays are expected, each at least as long as the one before"))
}
