//! Changes of members, which only the leader makes.
//!
//! A node joins as a learner, and votes once it has caught up. One that comes back with an empty folder has forgotten
//! how it voted, so it loses its vote and goes the same way.

use std::sync::Arc;
use std::time::Duration;

use openraft::ChangeMembers;

use super::Refusal;
use crate::replication::node::{Node, TICK};
use crate::replication::runtime::{sleep, timeout};
use crate::replication::status::COHERENT_LAG;
use crate::replication::types::{Seat, UNMET};
use crate::replication::{Member, NodeId, Role};

const PATIENCE: Duration = Duration::from_secs(5);

type Change = ChangeMembers<NodeId, Seat>;

pub async fn tend(node: Arc<Node>) {
    loop {
        sleep(2 * TICK).await;
        if let Some((change, news)) = next_change(&node)
            && make(&node, change, true).await.is_ok()
        {
            tracing::info!("{news}");
        }
    }
}

fn next_change(node: &Node) -> Option<(Change, String)> {
    let (own, seating) = (node.report(), node.ledger.lock().seating());
    let seated_at = seating.log_id().map_or(0, |id| id.index);
    if !node.is_elected() || own.applied_index < seated_at {
        return None;
    }
    if seating.membership().get_joint_config().len() > 1 {
        return Some((Change::AddVoterIds([].into()), "finished the last leader's change of members".into()));
    }
    let (roll, voters) = (node.roll.lock(), Vec::from_iter(seating.voter_ids()));
    seating.nodes().find_map(|(&id, seat)| {
        let report = roll.fresh(id).filter(|report| !report.has_failed && !report.is_fenced)?;
        let is_new = report.incarnation != seat.incarnation;
        let has_caught_up = report.history.lineage == own.history.lineage
            && report.applied_index >= seated_at.max(own.applied_index.saturating_sub(COHERENT_LAG));
        Some(match (is_new && report.history.is_blank(), voters.contains(&id)) {
            // A pair founds a new epoch instead.
            (true, true) if voters.len() > 2 => {
                (Change::RemoveVoters([id].into()), format!("node {id} has lost its data, and so its vote"))
            }
            (true, false) => {
                let seat = Seat { incarnation: report.incarnation, ..seat.clone() };
                (Change::SetNodes([(id, seat)].into()), format!("node {id} joins as a learner"))
            }
            (_, false) if !is_new && has_caught_up && seat.member.role == Role::Voter => {
                (Change::AddVoterIds([id].into()), format!("node {id} has caught up, and votes"))
            }
            _ => return None,
        })
    })
}

pub async fn add(node: &Node, id: NodeId, member: Member) -> Result<(), Refusal> {
    let members = node.members();
    if members.get(&id) == Some(&member) {
        return Ok(());
    }
    member.check_beside(id, members.iter().map(|(&id, other)| (id, other))).map_err(Refusal::Impossible)?;
    make(node, Change::AddNodes([(id, Seat { member, incarnation: UNMET })].into()), true).await
}

pub async fn remove(node: &Node, id: NodeId) -> Result<(), Refusal> {
    let seating = node.ledger.lock().seating();
    match seating.membership().get_node(&id) {
        None => Err(Refusal::Impossible(format!("node {id} is no member"))),
        Some(_) if id == node.id => Err(Refusal::Impossible(format!("node {id} is the active one; switch over first"))),
        Some(_) if seating.voter_ids().any(|voter| voter == id) => {
            make(node, Change::RemoveVoters([id].into()), false).await
        }
        Some(_) => make(node, Change::RemoveNodes([id].into()), false).await,
    }
}

async fn make(node: &Node, change: Change, keeps_as_learner: bool) -> Result<(), Refusal> {
    let seating = node.ledger.lock().seating();
    // A change that can't be committed would stay in force, and take effect at some later time.
    let has_majority = node.roll.lock().has_majority(node.id, &seating, |_| true);
    let raft = node.raft().filter(|_| has_majority).ok_or(Refusal::NoMate)?;
    match timeout(PATIENCE, raft.change_membership(change, keeps_as_learner)).await {
        Ok(Ok(_)) => Ok(()),
        Ok(Err(_)) => Err(Refusal::Impossible("the members or the leader are changing; try again".into())),
        Err(_) => Err(Refusal::NoMate),
    }
}
