//! How a node learns that it has been removed. The leader sends it nothing more, so it goes by the others' reports.

use crate::replication::node::Node;
use crate::replication::types::{Incarnation, UNMET};

/// A folder that has lost its place among the members never gets it back, so this is for good.
pub fn note_removal(node: &Node) {
    if !node.state.lock().has_data || node.state.lock().is_removed {
        return;
    }
    let (own, since) = {
        let ledger = node.ledger.lock();
        (ledger.incarnation(), ledger.own_seating().and_then(|seating| *seating.log_id()))
    };
    if since.is_none_or(|since| later_word(node, since.index).is_some_and(|seated| seated != Some(own))) {
        tracing::warn!("this node has been removed from the cluster, and answers no more requests for data");
        node.state.lock().is_removed = true;
    }
}

/// Whether a node that was removed has been added anew. It has nothing committed that the cluster lacks.
pub fn is_added_again(node: &Node) -> bool {
    let index = node.report().members_index().unwrap_or(0);
    node.state.lock().is_removed && later_word(node, index) == Some(Some(UNMET))
}

/// Which folder of this node's is a member, if any, by the latest committed members that come after that entry.
fn later_word(node: &Node, index: u64) -> Option<Option<Incarnation>> {
    let (epoch_id, roll) = (node.ledger.lock().lineage.epoch_id(), node.roll.lock());
    let kin = roll.all_fresh().filter(|(_, report)| report.history.lineage.epoch_id() == epoch_id);
    let latest = kin.filter_map(|(_, report)| report.details()).max_by_key(|details| details.members_index)?;
    (latest.members_index > index).then(|| latest.members.get(&node.id).copied())
}
