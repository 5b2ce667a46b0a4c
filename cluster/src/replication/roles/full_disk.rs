//! What a node does while its disk is full. It recovers by itself once there is space.

use std::sync::Arc;
use std::time::Duration;

use super::switchover;
use crate::replication::disk_space::is_out_of_space;
use crate::replication::node::{Node, TICK};
use crate::replication::peers::is_majority;
use crate::replication::runtime::sleep;
use crate::replication::types::MembershipExt;

/// The pause between attempts to transfer leadership.
const RETRY: Duration = Duration::from_secs(1);

/// Retries writing a vote that failed for lack of space. Raft can be restarted once it succeeds.
pub fn write_vote_again(node: &Node) {
    let vote = node.log.lock().vote();
    let written = node.log.lock().save_vote(vote);
    match written {
        Ok(()) => {
            tracing::info!("the disk has room for this node's vote again");
            node.state.lock().is_vote_unwritten = false;
        }
        Err(error) if is_out_of_space(&error) => {}
        Err(error) => node.fail(error),
    }
}

/// Transfers leadership away from an active node whose disk is full, provided that the others can commit without it.
pub async fn run(node: Arc<Node>) {
    loop {
        sleep(2 * TICK).await;
        if node.replica.engine.is_active() && node.is_disk_full() && others_have_room(&node) {
            match switchover::hand_over(&node, None, false).await {
                Ok(()) => tracing::warn!("handed over, as this node's disk is full"),
                Err(error) => tracing::debug!("cannot hand over, though this node's disk is full: {error}"),
            }
            sleep(RETRY).await;
        }
    }
}

fn others_have_room(node: &Node) -> bool {
    let (membership, peers) = (node.log.lock().membership(), node.peers.lock());
    let has_room = |id| peers.healthy_member(id, &membership).is_some_and(|report| !report.is_disk_full());
    membership.voter_sets().iter().all(|voters| is_majority(voters, has_room))
}
