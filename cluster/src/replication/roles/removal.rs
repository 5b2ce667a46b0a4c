//! How a node learns that it has been removed. The leader stops replicating to it, so it relies on its peers' reports.

use crate::replication::node::Node;
use crate::replication::types::{Incarnation, LogIdExt, LogIndex, UNKNOWN_INCARNATION};

/// An incarnation that has left the membership never rejoins it, so removal is permanent.
pub fn detect_removal(node: &Node) {
    if !node.state.lock().has_data || node.state.lock().is_removed {
        return;
    }
    let (own, since) = {
        let log = node.log.lock();
        (log.incarnation(), log.own_membership().and_then(|membership| *membership.log_id()))
    };
    if since
        .is_none_or(|since| later_incarnation(node, since.index()).is_some_and(|incarnation| incarnation != Some(own)))
    {
        tracing::warn!("this node has been removed from the cluster, and answers no more requests for data");
        node.state.lock().is_removed = true;
    }
}

/// Whether this removed node has been added again. It can discard its data, since the cluster has all that it
/// committed.
pub fn is_added_again(node: &Node) -> bool {
    let index = node.report().members_index().unwrap_or_default();
    node.state.lock().is_removed && later_incarnation(node, index) == Some(Some(UNKNOWN_INCARNATION))
}

/// This node's incarnation in the latest committed membership that a peer reports. The outer `None` means that none is
/// later than `index`, and the inner that the node is not a member.
fn later_incarnation(node: &Node, index: LogIndex) -> Option<Option<Incarnation>> {
    let (epoch_id, peers) = (node.log.lock().epochs.epoch_id(), node.peers.lock());
    let same_epoch = peers.all_fresh().filter(|(_, report)| report.summary.epochs.epoch_id() == epoch_id);
    let latest = same_epoch.filter_map(|(_, report)| report.details()).max_by_key(|details| details.members_index)?;
    (latest.members_index > index).then(|| latest.members.get(&node.id).copied())
}
