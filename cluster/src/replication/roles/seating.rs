//! Changes of members, which only the leader makes.
//!
//! A node joins as a learner, and votes once it has caught up. One that comes back with an empty folder has forgotten
//! how it voted, so it loses its vote and goes the same way.
//!
//! A change is in force from the moment that it is in a log, and can't be taken back. So none is begun until a majority
//! of the voters, both before and after it, has just answered.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use openraft::ChangeMembers;
use openraft::error::{ClientWriteError, RaftError};

use super::Refusal;
use crate::replication::node::{Node, TICK};
use crate::replication::roll::is_majority;
use crate::replication::runtime::{Instant, sleep, timeout};
use crate::replication::status::COHERENT_LAG;
use crate::replication::types::{FRAME_BYTES, Raft, Seat, Seating, UNMET};
use crate::replication::{Member, NodeId, Role};

/// For the voters to answer before a change.
const CHECK_PATIENCE: Duration = Duration::from_secs(3);
/// For a change to be committed.
const PATIENCE: Duration = Duration::from_secs(5);

type Change = ChangeMembers<NodeId, Seat>;

pub async fn tend(node: Arc<Node>) {
    loop {
        sleep(2 * TICK).await;
        let _changing = node.changing_members.lock().await;
        let (own, seating) = (node.report(), node.ledger.lock().seating());
        if !node.is_elected() || own.applied_index < seating.log_id().map_or(0, |id| id.index) {
            continue;
        }
        if let Some(news) = pending_change(&node) {
            if finish(&node, &seating).await.is_ok() {
                tracing::info!("finished {news}");
            }
        } else if let Some((change, news)) = next_change(&node)
            && make(&node, change, true).await.is_ok()
        {
            tracing::info!("{news}");
        }
    }
}

/// The change that is in this node's log, and is not known to be complete.
pub fn pending_change(node: &Node) -> Option<String> {
    let (before, after) = {
        let ledger = node.ledger.lock();
        (ledger.committed()?.seating.clone(), ledger.seating())
    };
    for seating in [&after, &before] {
        let [old, new] = &seating.membership().get_joint_config()[..] else { continue };
        if let Some(&id) = old.difference(new).next() {
            let is_wiped = is_unmet(seating, id);
            return Some(if is_wiped { format!("taking node {id}'s vote") } else { format!("removing node {id}") });
        } else if let Some(id) = new.difference(old).next() {
            return Some(format!("giving node {id} a vote"));
        }
    }
    let seat = |seating: &Seating, id| seating.membership().get_node(id).cloned();
    before.nodes().chain(after.nodes()).find_map(|(id, _)| match (seat(&before, id), seat(&after, id)) {
        (None, _) => Some(format!("adding node {id}")),
        (_, None) => Some(format!("removing node {id}")),
        (old, new) => (old != new).then(|| format!("noting node {id}'s new data folder")),
    })
}

fn is_unmet(seating: &Seating, id: NodeId) -> bool {
    seating.membership().get_node(&id).is_some_and(|seat| seat.incarnation == UNMET)
}

/// Makes the second step of a change of voters, whose first is committed.
async fn finish(node: &Node, seating: &Seating) -> Result<(), Refusal> {
    let [old, new] = &seating.membership().get_joint_config()[..] else { return Ok(()) };
    // A leader of 0.1.0 takes a wiped node's vote without marking it first.
    let is_blank = |id| node.roll.lock().fresh(id).is_some_and(|report| report.history.is_blank());
    let keeps_as_learner = old.difference(new).all(|&id| is_unmet(seating, id) || is_blank(id));
    propose(node, &node.raft().ok_or(Refusal::NoMate)?, Change::AddVoterIds([].into()), keeps_as_learner).await
}

fn next_change(node: &Node) -> Option<(Change, String)> {
    let (own, seating) = (node.report(), node.ledger.lock().seating());
    let seated_at = seating.log_id().map_or(0, |id| id.index);
    let (roll, voters) = (node.roll.lock(), Vec::from_iter(seating.voter_ids()));
    seating.nodes().find_map(|(&id, seat)| {
        let report = roll.fresh(id).filter(|report| !report.has_failed && !report.is_fenced)?;
        let is_new = report.incarnation != seat.incarnation;
        let has_caught_up = report.history.lineage == own.history.lineage
            && report.applied_index >= seated_at.max(own.applied_index.saturating_sub(COHERENT_LAG));
        // An earlier leader may have sent it data, under an entry that was never committed.
        let is_half_joined = !voters.contains(&id)
            && report.history.lineage == own.history.lineage
            && report.details().is_some_and(|details| !details.is_removed);
        Some(match (is_new && (report.history.is_blank() || is_half_joined), voters.contains(&id)) {
            // A pair founds a new epoch instead. The mark tells a later leader that what follows is no removal.
            (true, true) if voters.len() > 2 && seat.incarnation != UNMET => {
                let seat = Seat { incarnation: UNMET, ..seat.clone() };
                (Change::SetNodes([(id, seat)].into()), format!("node {id} has lost its data"))
            }
            (_, true) if seat.incarnation == UNMET => {
                (Change::RemoveVoters([id].into()), format!("node {id} has no vote until it has caught up"))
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
    let _changing = node.changing_members.lock().await;
    check_none_is_pending(node)?;
    let members = node.members();
    if members.get(&id) == Some(&member) {
        return Ok(());
    }
    member.check_beside(id, members.iter().map(|(&id, other)| (id, other))).map_err(Refusal::Impossible)?;
    make(node, Change::AddNodes([(id, Seat { member, incarnation: UNMET })].into()), true).await
}

pub async fn remove(node: &Node, id: NodeId) -> Result<(), Refusal> {
    let _changing = node.changing_members.lock().await;
    check_none_is_pending(node)?;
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

fn check_none_is_pending(node: &Node) -> Result<(), Refusal> {
    match pending_change(node) {
        Some(change) => Err(Refusal::Impossible(format!("nothing was changed, as {change} is still pending"))),
        None => Ok(()),
    }
}

async fn make(node: &Node, change: Change, keeps_as_learner: bool) -> Result<(), Refusal> {
    let raft = node.raft().ok_or(Refusal::NoMate)?;
    check_can_commit(node, &raft, &change).await?;
    propose(node, &raft, change, keeps_as_learner).await
}

async fn check_can_commit(node: &Node, raft: &Raft, change: &Change) -> Result<(), Refusal> {
    let (seating, last) = {
        let ledger = node.ledger.lock();
        (ledger.seating(), ledger.last().map_or(0, |slot| slot.id.index))
    };
    let before = BTreeSet::from_iter(seating.voter_ids());
    let after = match change {
        Change::AddVoterIds(ids) => &before | ids,
        Change::RemoveVoters(ids) => &before - ids,
        _ => before.clone(),
    };
    let are_enough = |counts: &dyn Fn(NodeId) -> bool| is_majority(&before, counts) && is_majority(&after, counts);
    let is_working = |id| id == node.id || node.roll.lock().seated(id, &seating).is_some_and(|it| !it.is_disk_full());
    // A report stays fresh for a while after its node has gone.
    let asked = Instant::now();
    let has_answered = |id| id == node.id || is_working(id) && node.state.lock().answers.has_confirmed(id, asked, last);
    _ = raft.trigger().heartbeat().await;
    node.within(CHECK_PATIENCE, || are_enough(&has_answered) || !are_enough(&is_working)).await;

    let cause = if !node.replica.has_room_for(FRAME_BYTES) {
        "the active node's disk is full".to_owned()
    } else if are_enough(&has_answered) {
        return Ok(());
    } else {
        let is_known = !are_enough(&is_working);
        let is_missing = |&&id: &&NodeId| if is_known { !is_working(id) } else { !has_answered(id) };
        let missing = Vec::from_iter(before.union(&after).filter(is_missing).map(|id| format!("node {id}")));
        format!("too few voters are in reach, up to date and able to write; it lacks {}", missing.join(", "))
    };
    Err(Refusal::Impossible(format!("nothing was changed, as the change could not be committed: {cause}")))
}

async fn propose(node: &Node, raft: &Raft, change: Change, keeps_as_learner: bool) -> Result<(), Refusal> {
    let before = node.ledger.lock().seating();
    let cause = match timeout(PATIENCE, raft.change_membership(change, keeps_as_learner)).await {
        Ok(Ok(_)) => return Ok(()),
        Ok(Err(RaftError::APIError(ClientWriteError::ChangeMembershipError(_))))
            if node.ledger.lock().seating() == before =>
        {
            "nothing was changed, as the members are changing; try again"
        }
        // Even an entry that this node's log no longer shows may be on its disk, or on another's.
        _ => "the change is pending: it has begun, and may yet take effect; see `dialbook cluster status`",
    };
    Err(Refusal::Impossible(cause.into()))
}
