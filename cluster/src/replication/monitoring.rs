//! Publishing the cluster's status, and raising its alarms.

use dialbook_alarms::Alarm;
use dialbook_engine::Unwritable;

use super::epochs::Reconciliation;
use super::node::Node;
use super::options::{MemberConfig, NodeId};
use super::peers::{Peer, Report};
use super::status::{COHERENT_LAG, NodeState, NodeStatus, Side, Status};
use super::types::{Membership, MembershipExt, UNKNOWN_INCARNATION, VoteExt};

const OTHER_SCHEMA: &str = "its subscribers.schema differs from this node's";

impl Node {
    pub fn publish_status(&self) -> Status {
        self.update_readiness();
        let (own, leader) = (self.report(), self.leader());
        let term = self.log.lock().vote().term();
        let status = Status {
            node_id: self.id,
            leader,
            epoch: own.summary.epochs.current().map_or(0, |epoch| epoch.number),
            term,
            durability: self.options.durability,
            trouble: self.trouble(&own, leader),
            pending_change: pending_change(self).filter(|_| !self.state.lock().is_removed),
            nodes: self.node_statuses(&own),
            ..Status::default()
        };
        let current = status.brought_up_to_date(&self.replica.engine);
        let before = std::mem::replace(&mut *self.status.lock(), Status { side: current.side, ..status });
        if let Some(callback) = self.on_change_of_side.get().filter(|_| before.side != current.side) {
            callback();
        }
        current
    }

    fn node_statuses(&self, own: &Report) -> Vec<NodeStatus> {
        let (members, membership) = (self.members(), self.log.lock().membership());
        let (peers, unknown) = (self.peers.lock(), Peer::default());
        let is_same_epoch = |report: &Report| report.summary.epochs.epoch_id() == own.summary.epochs.epoch_id();
        let same_epoch = peers.all_fresh().map(|(_, report)| report).filter(|report| is_same_epoch(report));
        let furthest = same_epoch.map(|report| report.applied_index).max().unwrap_or_default().max(own.applied_index);
        let state = |report: &Report| match report {
            Report { has_failed: true, .. } => NodeState::Failed,
            Report { is_fenced: true, .. } => NodeState::Fenced,
            _ if report.load_percent.is_some() || report.summary.epochs.current().is_none() => NodeState::Loading,
            _ if report.details().is_some_and(|details| !details.has_data) => NodeState::Loading,
            _ if is_same_epoch(report) && report.applied_index.lag_behind(furthest) > COHERENT_LAG => NodeState::Resync,
            _ if report.is_disk_full() && !report.is_active => NodeState::Resync,
            _ => NodeState::Coherent,
        };
        let describe = |(id, member): (NodeId, MemberConfig)| {
            let peer = peers.0.get(&id).unwrap_or(&unknown);
            let (fresh, last) =
                if id == self.id { (Some(own), Some(own)) } else { (peer.fresh(), peer.report.as_ref()) };
            let state = fresh.map_or(NodeState::Unreachable, state);
            let incarnation = membership.member(&id).map(|member| member.incarnation);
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
                is_voting: membership.voter_ids().any(|voter| voter == id)
                    && last.is_none_or(|report| Some(report.incarnation) == incarnation),
                side: Side::of(fresh.is_some_and(|report| report.is_active)),
                state,
                level: last.map_or(0, |report| report.level),
                lag: 0,
                is_level_unknown: last.is_none(),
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
        let fenced_other = state.conflicts.iter().find(|(_, decision)| **decision == Reconciliation::FencePeer);
        Some(match (&state.failure, state.fenced_by(), fenced_other) {
            (Some(failure), ..) => format!("this node has failed, and needs a restart: {failure}"),
            _ if state.is_removed => "this node has been removed from the cluster; stop it, or add it again".into(),
            (_, Some(other), _) => format!(
                "this node is fenced off, as it and node {other} each have writes that the other lacks; \
                 save what is needed from one of them, and start that one with an empty data folder"
            ),
            (.., Some((other, _))) => format!("node {other} has writes that this node lacks, and is kept out"),
            _ if own.is_disk_full() => "this node's disk is full".into(),
            _ if own.summary.epochs.current().is_some() => match leader {
                _ if !state.has_data => "waiting for the rest of the cluster's data".into(),
                _ if state.is_stepped_down() => "this node has been told to be a standby".into(),
                None => "no leader is in reach".into(),
                Some(_) => return None,
            },
            _ if self.peers.lock().all_fresh().any(|(_, it)| it.summary.epochs.current().is_some()) => {
                "waiting for the cluster's data; a node that is no member yet needs `dialbook cluster add`".into()
            }
            _ => {
                let peers = self.peers.lock();
                let first = peers.0.iter().find_map(|(id, peer)| Some((id, peer.trouble.as_ref()?)));
                let cause = first.map(|(id, trouble)| format!("; node {id}: {trouble}")).unwrap_or_default();
                format!("waiting for every voter, in order to found the cluster or to fetch its data{cause}")
            }
        })
    }
}

/// Raises and clears the cluster's alarms.
pub fn update_alarms(status: &Status, before: &Status) {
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

/// Describes the membership change that is in this node's log and not known to be complete, if there is one.
pub fn pending_change(node: &Node) -> Option<String> {
    let (before, after) = {
        let log = node.log.lock();
        (log.committed()?.membership.clone(), log.membership())
    };
    for membership in [&after, &before] {
        let [old, new] = membership.voter_sets() else { continue };
        if let Some(&id) = old.difference(new).next() {
            let is_wiped = has_unknown_incarnation(membership, id);
            return Some(if is_wiped { format!("taking node {id}'s vote") } else { format!("removing node {id}") });
        } else if let Some(id) = new.difference(old).next() {
            return Some(format!("giving node {id} a vote"));
        }
    }
    let member = |membership: &Membership, id| membership.member(id).cloned();
    before.nodes().chain(after.nodes()).find_map(|(id, _)| match (member(&before, id), member(&after, id)) {
        (None, _) => Some(format!("adding node {id}")),
        (_, None) => Some(format!("removing node {id}")),
        (old, new) => (old != new).then(|| format!("noting node {id}'s new data folder")),
    })
}

pub fn has_unknown_incarnation(membership: &Membership, id: NodeId) -> bool {
    membership.member(&id).is_some_and(|member| member.incarnation == UNKNOWN_INCARNATION)
}
