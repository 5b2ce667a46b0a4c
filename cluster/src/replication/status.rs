//! The cluster as one node sees it, for operators and their alarms.

use std::net::SocketAddr;

use dialbook_alarms::Alarm;
use dialbook_engine::{Handle, Level, Unready, Unwritable};
use serde::{Deserialize, Serialize};

use super::lineage::Verdict;
use super::node::Node;
use super::roles::seating::pending_change;
use super::roll::{Peer, Report};
use super::{Durability, NodeId, Role};

/// A node that is more entries behind than this is catching up. The reports' age alone accounts for some.
pub const COHERENT_LAG: u64 = 2048;
const OTHER_SCHEMA: &str = "its subscribers.schema differs from this node's";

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
    pub term: u64,
    pub durability: Durability,
    /// Active, and refusing writes.
    pub is_degraded: bool,
    /// It answers from its data. If not, `trouble` says why.
    pub is_ready: bool,
    pub trouble: Option<String>,
    /// A change of members that has begun and is not complete.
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
    /// The last that was heard of, if any has been since this node started.
    pub level: Option<Level>,
    /// In levels.
    pub lag: Option<u64>,
    pub load_percent: Option<u8>,
    /// When it was last heard, its subscribers' schema differed from this node's.
    #[serde(default)]
    pub has_other_schema: bool,
    pub trouble: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum NodeState {
    Coherent,
    /// Catching up from the log, or waiting for the room to.
    Resync,
    /// Without the cluster's data, or receiving a checkpoint of it.
    Loading,
    Fenced,
    Failed,
    Unreachable,
}

impl Side {
    fn of(is_active: bool) -> Self {
        if is_active { Self::Active } else { Self::Standby }
    }
}

impl Status {
    /// The nodes but this one.
    pub fn others(&self) -> impl Iterator<Item = &NodeStatus> {
        self.nodes.iter().filter(|node| node.id != self.node_id)
    }

    pub(super) fn brought_up_to_date(&self, engine: &Handle) -> Self {
        let (side, is_degraded) = (Side::of(engine.is_active()), engine.bar() == Some(Unwritable::Degraded));
        let unready = engine.unready();
        let mut status = Self { side, is_degraded, is_ready: unready.is_none(), ..self.clone() };
        if unready == Some(Unready::Stale) {
            let stale = "this node's data may be older than cluster.max_staleness allows";
            status.trouble = Some(status.trouble.map_or(stale.into(), |cause| format!("{stale}: {cause}")));
        } else if let Some(unready) = unready {
            status.trouble.get_or_insert_with(|| unready.reason().into());
        }
        for own in status.nodes.iter_mut().filter(|node| node.id == self.node_id) {
            (own.side, own.level) = (side, Some(engine.durable_level()));
        }
        let followed = status.nodes.iter().filter(|node| matches!(node.state, NodeState::Coherent | NodeState::Resync));
        let highest = followed.filter_map(|node| node.level).max().unwrap_or(0);
        status.nodes.iter_mut().for_each(|node| node.lag = node.level.map(|level| highest.saturating_sub(level)));
        status
    }
}

impl Node {
    pub fn publish_status(&self) -> Status {
        self.update_readiness();
        let (own, leader) = (self.report(), self.leader());
        let term = self.ledger.lock().vote().leader_id.term;
        let status = Status {
            node_id: self.id,
            leader,
            epoch: own.history.lineage.current().map_or(0, |epoch| epoch.number),
            term,
            durability: self.options.durability,
            trouble: self.trouble(&own, leader),
            pending_change: pending_change(self).filter(|_| !self.state.lock().is_removed),
            nodes: self.node_statuses(&own),
            ..Status::default()
        };
        let current = status.brought_up_to_date(&self.replica.engine);
        let before = std::mem::replace(&mut *self.status.lock(), Status { side: current.side, ..status });
        if let Some(tell) = self.on_change_of_side.get().filter(|_| before.side != current.side) {
            tell();
        }
        current
    }

    fn node_statuses(&self, own: &Report) -> Vec<NodeStatus> {
        let (members, seating) = (self.members(), self.ledger.lock().seating());
        let (roll, unknown) = (self.roll.lock(), Peer::default());
        let is_kin = |report: &Report| report.history.lineage.epoch_id() == own.history.lineage.epoch_id();
        let kin = roll.all_fresh().map(|(_, report)| report).filter(|report| is_kin(report));
        let furthest = kin.map(|report| report.applied_index).max().unwrap_or(0).max(own.applied_index);
        let state = |report: &Report| match report {
            Report { has_failed: true, .. } => NodeState::Failed,
            Report { is_fenced: true, .. } => NodeState::Fenced,
            _ if report.load_percent.is_some() || report.history.lineage.current().is_none() => NodeState::Loading,
            _ if report.details().is_some_and(|details| !details.has_data) => NodeState::Loading,
            _ if is_kin(report) && report.applied_index + COHERENT_LAG < furthest => NodeState::Resync,
            _ if report.is_disk_full() && !report.is_active => NodeState::Resync,
            _ => NodeState::Coherent,
        };
        let describe = |(id, member): (NodeId, super::Member)| {
            let peer = roll.0.get(&id).unwrap_or(&unknown);
            let (fresh, last) =
                if id == self.id { (Some(own), Some(own)) } else { (peer.fresh(), peer.report.as_ref()) };
            let state = fresh.map_or(NodeState::Unreachable, state);
            let incarnation = seating.membership().get_node(&id).map(|seat| seat.incarnation);
            let details = last.and_then(Report::details);
            let has_other_schema = details.is_some_and(|it| it.schema_fingerprint != self.options.schema_fingerprint);
            let trouble = match fresh {
                Some(report) if report.is_disk_full() => Some("its disk is full".into()),
                Some(_) if has_other_schema => Some(OTHER_SCHEMA.into()),
                _ => peer.trouble.clone(),
            };
            NodeStatus {
                id,
                address: member.address,
                socket: peer.socket,
                role: member.role,
                site: member.site,
                is_voting: seating.voter_ids().any(|voter| voter == id)
                    && last.is_none_or(|report| Some(report.incarnation) == incarnation),
                side: Side::of(fresh.is_some_and(|report| report.is_active)),
                state,
                level: last.map(|report| report.level),
                lag: None,
                load_percent: (state == NodeState::Loading).then(|| fresh.and_then(|it| it.load_percent).unwrap_or(0)),
                has_other_schema,
                trouble,
            }
        };
        let is_removed = self.state.lock().is_removed;
        members.into_iter().filter(|(id, _)| !is_removed || *id != self.id).map(describe).collect()
    }

    fn trouble(&self, own: &Report, leader: Option<NodeId>) -> Option<String> {
        let state = self.state.lock();
        let fenced_other = state.conflicts.iter().find(|(_, verdict)| **verdict == Verdict::Fences);
        Some(match (&state.failure, state.fenced_by(), fenced_other) {
            (Some(failure), ..) => format!("this node has failed, and needs a restart: {failure}"),
            _ if state.is_removed => "this node has been removed from the cluster; stop it, or add it again".into(),
            (_, Some(other), _) => format!(
                "this node is fenced off, as it and node {other} each have writes that the other lacks; \
                 save what is needed from one of them, and start that one with an empty data folder"
            ),
            (.., Some((other, _))) => format!("node {other} has writes that this node lacks, and is kept out"),
            _ if own.is_disk_full() => "this node's disk is full".into(),
            _ if own.history.lineage.current().is_some() => match leader {
                _ if !state.has_data => "waiting for the rest of the cluster's data".into(),
                _ if state.is_aside() => "this node has been told to be a standby".into(),
                None => "no leader is in reach".into(),
                Some(_) => return None,
            },
            _ if self.roll.lock().all_fresh().any(|(_, it)| it.history.lineage.current().is_some()) => {
                "waiting for the cluster's data; a node that is no member yet needs `dialbook cluster add`".into()
            }
            _ => {
                let roll = self.roll.lock();
                let first = roll.0.iter().find_map(|(id, peer)| Some((id, peer.trouble.as_ref()?)));
                let cause = first.map(|(id, trouble)| format!("; node {id}: {trouble}")).unwrap_or_default();
                format!("waiting for every voter, in order to found the cluster or to fetch its data{cause}")
            }
        })
    }
}

/// Raises and clears the cluster's alarms.
pub fn sound_alarms(status: &Status, before: &Status) {
    let trouble = status.trouble.as_deref().unwrap_or("");
    Alarm::NoLeader.set(status.nodes.iter().all(|node| node.side == Side::Standby), "", trouble);
    Alarm::DurabilityDegraded.set(status.is_degraded, "", Unwritable::Degraded.reason());
    for node in &status.nodes {
        let (subject, cause) = (format!("node {}", node.id), node.trouble.as_deref().unwrap_or("it does not answer"));
        Alarm::NodeUnreachable.set(node.state == NodeState::Unreachable, &subject, cause);
        Alarm::NodeFenced.set(node.state == NodeState::Fenced, &subject, trouble);
        Alarm::SchemaMismatch.set(node.has_other_schema, &subject, OTHER_SCHEMA);
    }
    for removed in before.nodes.iter().filter(|old| status.nodes.iter().all(|node| node.id != old.id)) {
        for alarm in [Alarm::NodeUnreachable, Alarm::NodeFenced, Alarm::SchemaMismatch] {
            alarm.clear(&format!("node {}", removed.id));
        }
    }
}
