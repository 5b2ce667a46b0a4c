//! The `[subscribers]` and `[pool_network]` settings, and what the rules make of them.

use std::ops::RangeInclusive;
use std::path::PathBuf;

use dialbook_index::ranges::Healing;
use serde::de::Error;
use serde::{Deserialize, Deserializer};

use super::{PoolId, Schema, SchemaError};

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// A file to lay over the built-in schema.
    pub schema: Option<PathBuf>,
    pub opaque_entities: Vec<String>,
    pub split_ranges: bool,
}

impl Default for Settings {
    fn default() -> Self {
        Self { schema: None, opaque_entities: Vec::new(), split_ranges: true }
    }
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(try_from = "Network")]
pub struct PoolNetwork(Network);

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Network {
    id: Option<u64>,
    peers: Vec<Peer>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct Peer {
    id: u64,
    address: String,
    #[serde(default, deserialize_with = "pool_ids")]
    pool_ids: Vec<RangeInclusive<u128>>,
}

impl TryFrom<Network> for PoolNetwork {
    type Error = String;

    fn try_from(network: Network) -> Result<Self, String> {
        if network.id.is_none() && !network.peers.is_empty() {
            return Err("an instance with peers needs an `id`".into());
        }
        for (at, peer) in network.peers.iter().enumerate() {
            let (id, address, earlier) = (peer.id, &peer.address, &network.peers[..at]);
            let shares_pools = |other: &&Peer| other.pool_ids.iter().any(|ids| peer.hosts_any(ids));
            if network.id == Some(id) || earlier.iter().any(|other| other.id == id) {
                return Err(format!("two instances have the id {id}"));
            } else if address
                .rsplit_once(':')
                .is_none_or(|(host, port)| host.is_empty() || port.parse::<u16>().is_err())
            {
                return Err(format!("the address {address:?} of peer {id} is not HOST:PORT"));
            } else if let Some(other) = earlier.iter().find(shares_pools) {
                return Err(format!("the pool_ids of peers {} and {id} overlap", other.id));
            }
        }
        Ok(Self(network))
    }
}

impl Peer {
    fn hosts_any(&self, ids: &RangeInclusive<u128>) -> bool {
        self.pool_ids.iter().any(|own| own.start() <= ids.end() && ids.start() <= own.end())
    }
}

fn pool_ids<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<RangeInclusive<u128>>, D::Error> {
    let range = |[first, last]: [String; 2]| {
        let ends = PoolId::parse(&first).ok().zip(PoolId::parse(&last).ok());
        ends.map(|(first, last)| first.number()..=last.number()).filter(|range| !range.is_empty()).ok_or_else(|| {
            D::Error::custom(format!(
                "{first:?} to {last:?} is not a rising range of pool ids, which have 1 to 22 digits"
            ))
        })
    };
    Vec::<[String; 2]>::deserialize(deserializer)?.into_iter().map(range).collect()
}

/// What all rules of the registry run under.
#[derive(Clone, Debug)]
pub struct Setup {
    /// It lives as long as the process, so that commands and outcomes can point into it from any thread for free.
    pub schema: &'static Schema,
    pub split_ranges: bool,
    network: Network,
}

impl Setup {
    /// `extension` is the text of the file that `settings.schema` names, or empty.
    pub fn new(settings: &Settings, network: PoolNetwork, extension: &str) -> Result<Self, SchemaError> {
        let schema = Box::leak(Box::new(Schema::new(extension, &settings.opaque_entities)?));
        Ok(Self { schema, split_ranges: settings.split_ranges, network: network.0 })
    }

    /// This instance's id, if pools span instances.
    pub fn instance_id(&self) -> Option<u64> {
        self.network.id.filter(|_| !self.network.peers.is_empty())
    }

    pub(super) fn is_hosted_elsewhere(&self, pool: &PoolId) -> bool {
        self.network.peers.iter().any(|peer| peer.hosts_any(&(pool.number()..=pool.number())))
    }

    pub(super) fn healing(&self) -> Healing {
        if self.split_ranges { Healing::On } else { Healing::Off }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_network_that_makes_no_sense_is_refused() {
        for (text, cause) in [
            ("peers = [{ id = 2, address = 'b:1' }]", "needs an `id`"),
            ("id = 2\npeers = [{ id = 2, address = 'b:1' }]", "the id 2"),
            ("id = 1\npeers = [{ id = 2, address = 'b' }]", "HOST:PORT"),
            ("id = 1\npeers = [{ id = 2, address = 'b:1', pool_ids = [['10', '9']] }]", "rising"),
            (
                "id = 1\npeers = [{ id = 2, address = 'b:1', pool_ids = [['1', '9']] }, \
                 { id = 3, address = 'c:1', pool_ids = [['9', '10']] }]",
                "overlap",
            ),
        ] {
            let error = toml::from_str::<PoolNetwork>(text).unwrap_err().to_string();
            assert!(error.contains(cause), "{error}");
        }
    }
}
