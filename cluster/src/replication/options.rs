//! A cluster's settings.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::timing::Timing;
use crate::link::Security;

pub type NodeId = u64;

/// Bounded because every log entry lists all members.
const MAX_MEMBERS: usize = 64;

pub struct Options {
    pub node_id: NodeId,
    pub security: Security,
    /// The members to bootstrap with. After that the log has the membership, and these only override addresses.
    pub members: BTreeMap<NodeId, MemberConfig>,
    pub durability: Durability,
    pub durability_timeout: Duration,
    pub timing: Timing,
    /// A standby whose data may be older than this refuses reads.
    pub max_staleness: Option<Duration>,
    /// The fingerprint of the subscriber schema, which should be the same on every node.
    pub schema_fingerprint: u64,
}

/// A member's address, role and site. Stored in the log, so its fields and their order must not change.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct MemberConfig {
    /// A host and a port.
    pub address: String,
    pub role: Role,
    pub site: String,
}

/// A member as an operator gives it, in the settings or to the admin API.
#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct MemberSettings {
    id: NodeId,
    address: String,
    #[serde(default)]
    role: Role,
    #[serde(default)]
    site: String,
}

impl MemberSettings {
    pub fn into_parts(self) -> (NodeId, MemberConfig) {
        (self.id, MemberConfig { address: self.address, role: self.role, site: self.site })
    }
}

impl MemberConfig {
    const MAX_TEXT_BYTES: usize = 255;

    /// Checks that it is valid, and can join `others` under this id.
    pub fn check_beside<'a>(&self, id: NodeId, others: impl Iterator<Item = (NodeId, &'a Self)>) -> Result<(), String> {
        self.check()?;
        for (count, (other_id, other)) in (1..).zip(others) {
            if other_id == id || other.address == self.address {
                return Err(format!("node {other_id} is a member already, at {}", other.address));
            } else if count >= MAX_MEMBERS {
                return Err(format!("a cluster has at most {MAX_MEMBERS} members"));
            }
        }
        Ok(())
    }

    fn check(&self) -> Result<(), String> {
        let is_address = self.address.rsplit_once(':').is_some_and(|(host, port)| {
            !host.is_empty() && !host.contains(char::is_whitespace) && port.parse::<u16>().is_ok_and(|port| port > 0)
        });
        if !is_address {
            return Err(format!("the address {:?} is not a host and a port, such as \"10.0.0.1:7000\"", self.address));
        }
        let is_plain = |text: &str| text.len() <= Self::MAX_TEXT_BYTES && !text.contains(char::is_control);
        match is_plain(&self.address) && is_plain(&self.site) {
            true => Ok(()),
            false => Err(format!("an address or a site has at most {} bytes, all printable", Self::MAX_TEXT_BYTES)),
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Role {
    #[default]
    Voter,
    Replica,
}

/// Whose disks a write must be on before it is acknowledged.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Durability {
    /// The active node's.
    Disk,
    /// Those of a majority of the voters.
    #[default]
    Majority,
    /// A majority's, and that of another voter at the active node's site.
    Standby,
    /// Those, and that of a member at another site.
    Site,
}

impl Durability {
    /// Checks that the members can provide this durability.
    pub fn check(self, members: &BTreeMap<NodeId, MemberConfig>) -> Result<(), &'static str> {
        let has_one_site = members.values().all(|one| members.values().all(|other| one.site == other.site));
        match self {
            Self::Standby if members.values().filter(|member| member.role == Role::Voter).count() < 2 => {
                Err("\"standby\" needs a second member that is no replica")
            }
            Self::Site if has_one_site => Err("\"site\" needs members at two sites; give each a `site`"),
            _ => Ok(()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_has_a_host_and_a_port() {
        let is_sound =
            |address: &str| MemberConfig { address: address.into(), ..MemberConfig::default() }.check().is_ok();
        assert!(["10.0.0.1:7000", "[::1]:7000", "db-2.example:1"].into_iter().all(is_sound));
        assert!(!["10.0.0.1", ":7000", "host:0", "host:70000", "a b:1", "a\u{1b}:1"].into_iter().any(is_sound));
    }
}
