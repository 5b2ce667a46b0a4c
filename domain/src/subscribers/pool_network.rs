//! Which instance hosts which pools.

use std::fmt;
use std::ops::RangeInclusive;

use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize};

use crate::subscribers::PoolId;

const MAX_PEERS: usize = 64;
/// A `udrId` has up to ten digits.
const MAX_ID: u64 = 9_999_999_999;

/// The `id` and `peers` of `[pool_network]`.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(try_from = "Unchecked")]
pub struct PoolNetwork {
    id: Option<u64>,
    peers: Vec<Peer>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Unchecked {
    id: Option<u64>,
    peers: Vec<Peer>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Peer {
    pub id: u64,
    /// One address for each node, if the peer is a cluster.
    #[serde(rename = "address", deserialize_with = "addresses")]
    pub addresses: Vec<String>,
    #[serde(default, deserialize_with = "pool_ids")]
    pool_ids: Vec<RangeInclusive<u128>>,
}

impl TryFrom<Unchecked> for PoolNetwork {
    type Error = String;

    fn try_from(Unchecked { id, peers }: Unchecked) -> Result<Self, String> {
        if id.is_none() && !peers.is_empty() {
            return Err("an instance with peers needs an `id`".into());
        } else if peers.len() > MAX_PEERS {
            return Err(format!("there may be {MAX_PEERS} peers at most"));
        } else if let Some(id) = peers.iter().map(|peer| peer.id).chain(id).find(|&id| id > MAX_ID) {
            return Err(format!("the id {id} has more than 10 digits"));
        }
        let is_address = |address: &str| {
            address.rsplit_once(':').is_some_and(|(host, port)| !host.is_empty() && port.parse::<u16>().is_ok())
        };
        for (at, peer) in peers.iter().enumerate() {
            if id == Some(peer.id) || peers[..at].iter().any(|other| other.id == peer.id) {
                return Err(format!("two instances have the id {}", peer.id));
            } else if let Some(address) = peer.addresses.iter().find(|address| !is_address(address)) {
                return Err(format!("the address {address:?} of peer {} is not HOST:PORT", peer.id));
            }
        }
        Ok(Self { id, peers })
    }
}

fn addresses<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<String>, D::Error> {
    #[derive(Deserialize)]
    #[serde(untagged, expecting = "expected \"HOST:PORT\", or a list of those")]
    enum Addresses {
        One(String),
        Several(Vec<String>),
    }
    match Addresses::deserialize(deserializer)? {
        Addresses::One(address) => Ok(vec![address]),
        Addresses::Several(none) if none.is_empty() => Err(D::Error::custom("the list of addresses is empty")),
        Addresses::Several(addresses) => Ok(addresses),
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

impl PoolNetwork {
    pub fn id(&self) -> Option<u64> {
        self.id
    }

    pub fn peers(&self) -> &[Peer] {
        &self.peers
    }

    /// `None` unless pools span instances.
    pub fn host_map(&self) -> Option<HostMap> {
        let ranges = self.peers.iter().flat_map(|peer| peer.pool_ids.iter().map(|ids| (ids.clone(), peer.id)));
        self.id.filter(|_| !self.peers.is_empty()).map(|id| HostMap { id, ranges: ranges.collect() })
    }
}

/// One instance's view of which peer hosts each range of pool ids. It hosts all other pools itself.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct HostMap {
    pub id: u64,
    ranges: Vec<(RangeInclusive<u128>, u64)>,
}

/// Pools that are given to two hosts.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Conflict {
    pub pool_ids: RangeInclusive<u128>,
    /// For each of the two views: the instance that holds it, and the host that it names.
    claims: [(u64, u64); 2],
}

impl HostMap {
    /// Of ranges that overlap, the first counts.
    pub(in crate::subscribers) fn peer_hosting(&self, number: u128) -> Option<u64> {
        self.ranges.iter().find(|(ids, _)| ids.contains(&number)).map(|&(_, host)| host)
    }

    /// The pools that this map assigns to two different peers.
    pub fn overlaps(&self) -> Vec<Conflict> {
        let mut found = Vec::new();
        for (at, (ids, host)) in self.ranges.iter().enumerate() {
            for (earlier_ids, earlier) in self.ranges[..at].iter().filter(|(_, earlier)| earlier != host) {
                let pool_ids = *ids.start().max(earlier_ids.start())..=*ids.end().min(earlier_ids.end());
                if !pool_ids.is_empty() {
                    found.push(Conflict { pool_ids, claims: [(self.id, *earlier), (self.id, *host)] });
                }
            }
        }
        found
    }

    /// The pools whose host the two maps disagree on. An id that neither assigns to a peer is no conflict: each
    /// instance then has its own pool with that id.
    pub fn conflicts_with(&self, other: &Self) -> Vec<Conflict> {
        let ranges = self.ranges.iter().chain(&other.ranges);
        let mut cuts: Vec<u128> = ranges.flat_map(|(ids, _)| [*ids.start(), ids.end().saturating_add(1)]).collect();
        cuts.sort_unstable();
        cuts.dedup();
        let mut found: Vec<Conflict> = Vec::new();
        for &[first, next] in cuts.array_windows() {
            let is_stated = self.peer_hosting(first).or(other.peer_hosting(first)).is_some();
            let claims =
                [self, other].map(|host_map| (host_map.id, host_map.peer_hosting(first).unwrap_or(host_map.id)));
            if is_stated && claims[0].1 != claims[1].1 {
                let adjoining = found.pop_if(|last| last.claims == claims && last.pool_ids.end() + 1 == first);
                let first = adjoining.map_or(first, |last| *last.pool_ids.start());
                found.push(Conflict { pool_ids: first..=next - 1, claims });
            }
        }
        found
    }
}

impl fmt::Display for Conflict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let ([(one, its_host), (other, other_host)], ids) = (self.claims, &self.pool_ids);
        write!(f, "pools {} to {} are hosted by {its_host} according to instance {one}, ", ids.start(), ids.end())?;
        write!(f, "and by {other_host} according to instance {other}")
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
            ("id = 10000000000", "more than 10 digits"),
            ("id = 1\npeers = [{ id = 2, address = 'b' }]", "is not HOST:PORT"),
            ("id = 1\npeers = [{ id = 2, address = ['b:1', 'c:port'] }]", "\"c:port\" of peer 2"),
            ("id = 1\npeers = [{ id = 2, address = [] }]", "is empty"),
            ("id = 1\npeers = [{ id = 2, address = 7 }]", "or a list of those"),
            ("id = 1\npeers = [{ id = 2, address = 'b:1', pool_ids = [['10', '9']] }]", "rising"),
        ] {
            let error = toml::from_str::<PoolNetwork>(text).unwrap_err().to_string();
            assert!(error.contains(cause), "{error}");
        }
    }

    fn host_map(id: u64, ranges: &[(RangeInclusive<u128>, u64)]) -> HostMap {
        HostMap { id, ranges: ranges.to_vec() }
    }

    #[test]
    fn a_conflict_is_exactly_the_pools_that_have_two_hosts() {
        let own = host_map(1, &[(200..=299, 2), (300..=399, 3)]);
        let conflicts =
            |ranges| Vec::from_iter(own.conflicts_with(&host_map(2, ranges)).into_iter().map(|it| it.pool_ids));
        assert_eq!(conflicts(&[(100..=199, 1), (300..=349, 3), (350..=399, 3)]), []);
        assert_eq!(conflicts(&[(100..=209, 1), (210..=219, 1), (300..=399, 3)]), [200..=219], "each says the other");
        assert_eq!(conflicts(&[(310..=399, 3)]), [300..=309], "2 keeps what 1 gives to 3");
        assert_eq!(conflicts(&[(300..=400, 3)]), [400..=400], "1 keeps what 2 gives to 3");

        assert_eq!(own.overlaps(), []);
        let overlaps = host_map(1, &[(1..=9, 2), (5..=6, 2), (9..=10, 3)]).overlaps();
        let expected = "pools 9 to 9 are hosted by 2 according to instance 1, and by 3 according to instance 1";
        assert_eq!(Vec::from_iter(overlaps.iter().map(Conflict::to_string)), [expected]);
    }
}
