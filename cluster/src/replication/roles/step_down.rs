//! A leader that can't commit gives way to voters that could.
//!
//! A follower that still hears from it keeps renewing its promise. So without this, a leader that reaches one node of a
//! healthy majority would keep that majority from ever electing another.

use std::sync::Arc;

use crate::replication::node::{Node, TICK};
use crate::replication::promise::enter_term;
use crate::replication::roll::is_majority;
use crate::replication::runtime::{Instant, sleep};

pub async fn tend(node: Arc<Node>) {
    let mut since = None;
    loop {
        sleep(2 * TICK).await;
        if !is_in_the_way(&node) {
            since = None;
        } else if since.get_or_insert_with(Instant::now).elapsed() > node.options.timing.longest_promise()
            && let Some(raft) = node.raft()
        {
            tracing::warn!("stepping down, as this node cannot commit and the other voters could");
            let term = node.ledger.lock().vote().leader_id.term;
            _ = enter_term(&raft, term + 1).await;
        }
    }
}

fn is_in_the_way(node: &Node) -> bool {
    if !node.is_elected() {
        return false;
    }
    let (is_disk_full, seating) = (node.is_disk_full(), node.ledger.lock().seating());
    let roll = node.roll.lock();
    let can_commit = !is_disk_full && roll.has_majority(node.id, &seating, |report| !report.is_disk_full());
    let mut voters = seating.voter_ids().filter_map(|id| roll.seated(id, &seating)?.details());
    !can_commit && voters.any(|details| details.has_majority_without_leader)
}

impl Node {
    /// Whether the voters in reach that have room, but for the leader, could commit.
    pub fn has_majority_without_leader(&self, is_disk_full: bool) -> bool {
        let (leader, seating) = {
            let ledger = self.ledger.lock();
            (ledger.vote().leader_id.voted_for, ledger.seating())
        };
        let roll = self.roll.lock();
        let has_room = |id| match id == self.id {
            true => !is_disk_full,
            false => roll.seated(id, &seating).is_some_and(|report| !report.is_disk_full()),
        };
        let sets = seating.membership().get_joint_config();
        sets.iter().all(|voters| is_majority(voters, |id| Some(id) != leader && has_room(id)))
    }
}
