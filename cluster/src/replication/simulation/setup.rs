//! What stays the same throughout one seed.

use std::collections::BTreeMap;
use std::time::Duration;

use dialbook_engine::testkit::scheduler::{one_in, random};

use crate::link::{Secret, Security};
use crate::replication::runtime::machine::{Machine, MachineId};
use crate::replication::runtime::network::address_of;
use crate::replication::{Durability, MemberConfig, NodeId, Options, Role, Timing};

pub const MAX_VOTERS: usize = 5;
/// No id is used twice.
pub const LAST_NODE: NodeId = 8;

#[derive(Clone, Debug)]
pub struct Setup {
    pub voters: usize,
    pub round_trip: Duration,
    pub sync_time: Duration,
    pub failover_ms: u64,
    pub durability: Durability,
    pub clocks_stop_in_suspend: bool,
}

pub fn millis(range: std::ops::RangeInclusive<u64>) -> Duration {
    Duration::from_millis(random().u64(range))
}

impl Setup {
    const QUICK: Duration = Duration::from_micros(500);

    pub fn quick(voters: usize) -> Self {
        Self {
            voters,
            round_trip: Self::QUICK,
            sync_time: Self::QUICK,
            failover_ms: 2000,
            durability: Durability::Majority,
            clocks_stop_in_suspend: false,
        }
    }

    pub fn random() -> Self {
        let durability = if one_in(6) { Durability::Standby } else { Durability::Majority };
        let quick = Self { durability, ..Self::quick(random().usize(2..=MAX_VOTERS)) };
        match random().u8(..8) {
            0 => Self { round_trip: millis(200..=300), ..quick },
            1 => Self { sync_time: millis(100..=300), ..quick },
            2 | 3 => Self { round_trip: millis(2..=60), sync_time: millis(1..=20), ..quick },
            4 => Self { failover_ms: 600, ..quick },
            _ => quick,
        }
    }

    pub fn is_quick(&self) -> bool {
        self.round_trip.max(self.sync_time) == Self::QUICK
    }

    /// The clocks' rates differ by less than the tenth that leases allow for.
    pub fn machines(&self) -> Vec<Machine> {
        let node = |_| Machine {
            clock_rate: random().u32(955..=1045),
            clock_stops_in_suspend: self.clocks_stop_in_suspend,
            ..Machine::new(self.sync_time)
        };
        [Machine::new(Duration::ZERO)].into_iter().chain((1..=LAST_NODE).map(node)).collect()
    }

    pub fn options(&self, node_id: NodeId, members: BTreeMap<NodeId, MemberConfig>) -> Options {
        Options {
            node_id,
            security: Security { secret: Secret::new("simulated").unwrap(), tls: None },
            members,
            durability: self.durability,
            durability_timeout: Duration::from_secs(5),
            timing: Timing::from_millis(self.failover_ms).unwrap(),
            max_staleness: None,
            schema_fingerprint: 0,
        }
    }
}

pub fn member(id: NodeId, role: Role) -> MemberConfig {
    MemberConfig { address: address_of(id as MachineId), role, site: String::new() }
}
