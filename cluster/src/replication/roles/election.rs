//! When to stand for election.
//!
//! A node asks Raft to hold an election only once a majority says that it has no leader. So one that is cut off does not
//! run its term up, and depose a sound leader when it returns.

use std::cmp::Reverse;
use std::time::Duration;

use crate::replication::node::Node;
use crate::replication::runtime::Instant;

/// The node with the longest log stands first, and each further one this much later.
const TURN: Duration = Duration::from_millis(700);

#[derive(Default)]
pub struct Candidacy {
    /// Since when an election has been called for, or when this node may stand again.
    since: Option<Instant>,
}

impl Candidacy {
    pub async fn consider(&mut self, node: &Node) {
        let Some((rank, raft)) = rank(node).zip(node.raft()) else {
            self.since = None;
            return;
        };
        if *self.since.get_or_insert_with(Instant::now) + TURN * rank <= Instant::now() {
            self.since = Some(Instant::now() + TURN);
            // Nothing is awaited between the look at its promise and this.
            _ = raft.trigger().elect().await;
        }
    }
}

/// How many are to stand before this node, if it is to stand at all.
fn rank(node: &Node) -> Option<u32> {
    let (own, seating) = (node.report(), node.ledger.lock().seating());
    // What it ran as the leader of an earlier term must be gone before it can lead another.
    let is_free = own.may_stand && !own.has_leader && node.state.lock().active_as.is_none();
    let roll = node.roll.lock();
    if !is_free || !roll.has_majority(node.id, &seating, |report| !report.has_leader) {
        return None;
    }
    let rivals = seating.voter_ids().filter_map(|id| Some((id, roll.seated(id, &seating)?)));
    let is_ahead = |id, last_entry| (last_entry, Reverse(id)) > (own.last_entry, Reverse(node.id));
    Some(rivals.filter(|(id, it)| it.may_stand && !it.has_leader && is_ahead(*id, it.last_entry)).count() as u32)
}
