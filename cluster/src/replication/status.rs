//! The cluster's status as one node sees it. The field names are part of the admin API.

use std::net::SocketAddr;

use dialbook_engine::{Handle, Level, Unready, Unwritable};
use serde::{Deserialize, Serialize};

use super::options::{Durability, NodeId, Role};
use super::types::Term;

/// A node that is more entries behind than this counts as catching up. The age of the reports alone causes some lag.
pub const COHERENT_LAG: u64 = 2048;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Side {
    Active,
    #[default]
    Standby,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Status {
    pub node_id: NodeId,
    pub side: Side,
    pub leader: Option<NodeId>,
    /// Zero before the node has joined.
    pub epoch: u64,
    pub term: Term,
    pub durability: Durability,
    /// Active, and refusing writes.
    pub is_degraded: bool,
    /// It serves from its data. If not, `trouble` says why.
    pub is_ready: bool,
    pub trouble: Option<String>,
    /// A membership change that has begun and is not complete.
    pub pending_change: Option<String>,
    pub nodes: Vec<NodeStatus>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct NodeStatus {
    pub id: NodeId,
    pub address: String,
    #[serde(skip)]
    pub socket: Option<SocketAddr>,
    pub role: Role,
    pub site: String,
    /// A voter does not vote until it has caught up.
    pub is_voting: bool,
    pub side: Side,
    pub state: NodeState,
    /// Its last reported level, or zero.
    pub level: Level,
    /// In levels.
    pub lag: u64,
    /// It has not reported since this node started, so `level` and `lag` mean nothing.
    #[serde(default)]
    pub is_level_unknown: bool,
    pub load_percent: Option<u8>,
    /// In its last report, its subscriber schema differed from this node's.
    #[serde(default)]
    pub has_other_schema: bool,
    pub trouble: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum NodeState {
    Coherent,
    /// Catching up from the log, or waiting for the disk space to do so.
    Resync,
    /// Without the cluster's data, or receiving a checkpoint of it.
    Loading,
    Fenced,
    Failed,
    Unreachable,
}

impl Side {
    pub(super) fn of(is_active: bool) -> Self {
        if is_active { Self::Active } else { Self::Standby }
    }
}

impl NodeStatus {
    pub fn known_level(&self) -> Option<Level> {
        (!self.is_level_unknown).then_some(self.level)
    }

    pub fn known_lag(&self) -> Option<u64> {
        (!self.is_level_unknown).then_some(self.lag)
    }
}

impl Status {
    /// All nodes except this one.
    pub fn others(&self) -> impl Iterator<Item = &NodeStatus> {
        self.nodes.iter().filter(|node| node.id != self.node_id)
    }

    pub(super) fn brought_up_to_date(&self, engine: &Handle) -> Self {
        let (side, is_degraded) =
            (Side::of(engine.is_active()), engine.write_restriction() == Some(Unwritable::Degraded));
        let unready = engine.unready();
        let mut status = Self { side, is_degraded, is_ready: unready.is_none(), ..self.clone() };
        if unready == Some(Unready::Stale) {
            let stale = "this node's data may be older than cluster.max_staleness allows";
            status.trouble = Some(status.trouble.map_or(stale.into(), |cause| format!("{stale}: {cause}")));
        } else if let Some(unready) = unready {
            status.trouble.get_or_insert_with(|| unready.reason().into());
        }
        for own in status.nodes.iter_mut().filter(|node| node.id == self.node_id) {
            (own.side, own.level) = (side, engine.durable_level());
        }
        let followed = status.nodes.iter().filter(|node| matches!(node.state, NodeState::Coherent | NodeState::Resync));
        let highest = followed.map(|node| node.level).max().unwrap_or(0);
        status.nodes.iter_mut().for_each(|node| node.lag = highest.saturating_sub(node.level));
        status
    }
}
