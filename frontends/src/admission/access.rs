//! Who may connect, and whether they may write.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::IpNet;
use serde::de::Error;
use serde::{Deserialize, Deserializer};

#[derive(Clone, Copy, Debug, Deserialize, PartialEq, Eq, PartialOrd, Ord)]
#[serde(rename_all = "lowercase")]
pub enum Access {
    Read,
    Write,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct Grant {
    #[serde(deserialize_with = "network")]
    net: IpNet,
    access: Access,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(transparent)]
pub struct AccessList(Vec<Grant>);

/// Loopback may write.
impl Default for AccessList {
    fn default() -> Self {
        let loopback = [IpNet::new_assert(Ipv4Addr::LOCALHOST.into(), 8), IpAddr::from(Ipv6Addr::LOCALHOST).into()];
        Self(loopback.map(|net| Grant { net, access: Access::Write }).into())
    }
}

impl AccessList {
    /// The narrowest network that has the address decides, and of equal ones the one that grants less.
    pub fn rights_of(&self, address: IpAddr) -> Option<Access> {
        let grants = self.0.iter().filter(|grant| grant.net.contains(&address.to_canonical()));
        grants.min_by_key(|grant| (u8::MAX - grant.net.prefix_len(), grant.access)).map(|grant| grant.access)
    }
}

fn network<'de, D: Deserializer<'de>>(deserializer: D) -> Result<IpNet, D::Error> {
    let text = String::deserialize(deserializer)?;
    let parsed = text.parse().or_else(|_| text.parse::<IpAddr>().map(IpNet::from));
    parsed.map_err(|_| D::Error::custom(format!("{text:?} is not an address, or a network such as \"10.0.0.0/8\"")))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rights(list: &AccessList, address: &str) -> Option<Access> {
        list.rights_of(address.parse().unwrap())
    }

    #[test]
    fn by_default_only_loopback_connects() {
        for address in ["127.0.0.1", "127.8.9.10", "::1", "::ffff:127.0.0.1"] {
            assert_eq!(rights(&AccessList::default(), address), Some(Access::Write), "{address}");
        }
        assert_eq!(rights(&AccessList::default(), "192.0.2.1"), None);
    }

    #[test]
    fn the_narrowest_network_decides() {
        let grants = [("10.1.2.3/32", Access::Read), ("10.0.0.0/8", Access::Read), ("10.1.0.0/16", Access::Write)];
        let list = AccessList(grants.map(|(net, access)| Grant { net: net.parse().unwrap(), access }).into());
        assert_eq!(rights(&list, "10.9.9.9"), Some(Access::Read));
        assert_eq!(rights(&list, "10.1.9.9"), Some(Access::Write));
        assert_eq!(rights(&list, "10.1.2.3"), Some(Access::Read));
    }
}
