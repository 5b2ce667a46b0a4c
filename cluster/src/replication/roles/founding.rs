//! Starting an epoch.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use dialbook_engine::Error;
use openraft::Membership;

use super::full_disk::is_lack_of_room;
use super::supervisor::halt;
use crate::replication::node::Node;
use crate::replication::types::{Seat, UNMET};
use crate::replication::{Member, NodeId, Role};

type Members = Membership<NodeId, Seat>;

/// The members of an epoch that this node is to found without being told to.
///
/// An empty folder can't tell whether it is new or was wiped. So founding needs word from every other voter that it has
/// nothing either. That also covers a pair of which one was wiped: the other has all that was committed, and Raft could
/// not change its members without both.
pub fn by_itself(node: &Node) -> Option<Members> {
    let (own, members, seating) = (node.report(), node.members(), node.ledger.lock().seating());
    let has_yielded = node.ledger.lock().has_yielded();
    let roll = node.roll.lock();
    let voters: BTreeSet<NodeId> = match own.history.lineage.current() {
        Some(_) => seating.voter_ids().collect(),
        None => members.iter().filter(|(_, member)| member.role == Role::Voter).map(|(&id, _)| id).collect(),
    };
    let is_empty = |id| roll.fresh(id).is_some_and(|report| report.history.is_blank() && !report.has_failed);
    let is_its_turn = match own.history.lineage.current() {
        Some(_) => own.may_stand && voters.len() == 2 && voters.iter().all(|&id| roll.seated(id, &seating).is_none()),
        None if has_yielded || roll.all_fresh().any(|(_, report)| report.knows_of_data()) => false,
        None => voters.first() == Some(&node.id) || voters.contains(&node.id) && !own.history.is_blank(),
    };
    (is_its_turn && voters.iter().all(|&id| id == node.id || is_empty(id))).then(|| {
        let incarnation = |id| match roll.fresh(id) {
            _ if id == node.id => own.incarnation,
            Some(report) if is_empty(id) => report.incarnation,
            _ => UNMET,
        };
        Members::new(vec![voters], seats(members, incarnation))
    })
}

/// The members of an epoch in which this node is the only voter, until the others are back and have caught up.
pub fn by_force(node: &Node) -> Members {
    let (mut members, own) = (node.members(), node.ledger.lock().incarnation());
    members.entry(node.id).or_insert_with(|| node.options.members[&node.id].clone()).role = Role::Voter;
    Members::new(vec![[node.id].into()], seats(members, |id| if id == node.id { own } else { UNMET }))
}

fn seats(members: BTreeMap<NodeId, Member>, incarnation: impl Fn(NodeId) -> u64) -> BTreeMap<NodeId, Seat> {
    members.into_iter().map(|(id, member)| (id, Seat { member, incarnation: incarnation(id) })).collect()
}

/// Leaves Raft stopped. For the holder of `restarts`.
pub async fn found(node: &Arc<Node>, members: Members) {
    halt(node).await;
    let last_entry = || node.ledger.lock().last().map(|slot| slot.id);
    let before = last_entry();
    match adopt_log(node).await.and_then(|()| Ok(node.ledger.lock().found(members)?)) {
        Ok(()) => {}
        // The entry fitted the room that the log had prepared, and only the vote is left to write.
        Err(Error::Storage(error)) if is_lack_of_room(&error) && last_entry() != before => {
            node.state.lock().is_vote_unwritten = true;
        }
        Err(error) => return node.fail(error),
    }
    node.state.lock().promise = None;
    node.state.lock().is_removed = false;
    node.note_data();
    node.note_new_vote();
    let ledger = node.ledger.lock();
    let epoch = ledger.lineage.current().map_or(0, |epoch| epoch.number);
    tracing::info!("founded epoch {epoch} of the cluster, at level {}", ledger.marks()[1].level);
}

/// Makes all that is on disk the new epoch's data, and something that can be sent to others.
async fn adopt_log(node: &Arc<Node>) -> Result<(), Error> {
    const STEP_BYTES: usize = 8 << 20;
    let mut machine = node.machine().await;
    loop {
        let Some(applied) = node.ledger.lock().committed().map(|slot| slot.id.index) else { break };
        let entries = node.ledger.lock().entries(applied + 1..u64::MAX, STEP_BYTES)?;
        if entries.is_empty() {
            return Ok(());
        }
        machine.apply(&entries).await?;
    }
    // A lone server's log has no entries.
    if node.replica.checkpoint_level() < node.replica.engine.durable_level() {
        node.replica.engine.checkpoint().await?;
    }
    Ok(())
}
