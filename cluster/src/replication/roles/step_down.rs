//! A leader that can't commit steps down in favour of voters that could.
//!
//! A follower that still hears from it keeps renewing its promise. So without this, a leader that reaches one node of a
//! healthy majority would keep that majority from ever electing another.

use std::sync::Arc;

use crate::replication::node::{Node, TICK};
use crate::replication::runtime::{Instant, sleep};
use crate::replication::types::VoteExt;
use crate::replication::voting::enter_term;

pub async fn run(node: Arc<Node>) {
    let mut since = None;
    loop {
        sleep(2 * TICK).await;
        if !is_blocking_election(&node) {
            since = None;
        } else if since.get_or_insert_with(Instant::now).elapsed() > node.options.timing.longest_promise()
            && let Some(raft) = node.raft()
        {
            tracing::warn!("stepping down, as this node cannot commit and the other voters could");
            let term = node.log.lock().vote().term();
            _ = enter_term(&raft, term.next()).await;
        }
    }
}

fn is_blocking_election(node: &Node) -> bool {
    if !node.is_elected() {
        return false;
    }
    let (is_disk_full, membership) = (node.is_disk_full(), node.log.lock().membership());
    let peers = node.peers.lock();
    let can_commit = !is_disk_full && peers.has_majority(node.id, &membership, |report| !report.is_disk_full());
    let mut voters = membership.voter_ids().filter_map(|id| peers.healthy_member(id, &membership)?.details());
    !can_commit && voters.any(|details| details.has_majority_without_leader)
}
