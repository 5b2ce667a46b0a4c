//! Bootstrapping an epoch.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use dialbook_engine::Error;

use super::lifecycle::stop_raft;
use crate::replication::disk_space::is_out_of_space;
use crate::replication::node::Node;
use crate::replication::options::{MemberConfig, NodeId, Role};
use crate::replication::types::{Incarnation, LogIdExt, LogIndex, Member, UNKNOWN_INCARNATION};

type NewMembership = openraft::Membership<NodeId, Member>;

/// The membership of the epoch that this node should bootstrap automatically, if any.
///
/// An empty data directory may be new or may have been wiped. So a bootstrap needs every other voter to report that it
/// is empty. That also covers two voters of which one was wiped: the other has all that was committed, and Raft could
/// not change the membership without both.
pub fn automatic(node: &Node) -> Option<NewMembership> {
    let (own, members, membership) = (node.report(), node.members(), node.log.lock().membership());
    let has_discarded_data = node.log.lock().has_discarded_data();
    let peers = node.peers.lock();
    let voters: BTreeSet<NodeId> = match own.summary.epochs.current() {
        Some(_) => membership.voter_ids().collect(),
        None => members.iter().filter(|(_, member)| member.role == Role::Voter).map(|(&id, _)| id).collect(),
    };
    let is_empty = |id| peers.fresh(id).is_some_and(|report| report.summary.is_blank() && !report.has_failed);
    let is_its_turn = match own.summary.epochs.current() {
        Some(_) => {
            own.may_campaign
                && voters.len() == 2
                && voters.iter().all(|&id| peers.healthy_member(id, &membership).is_none())
        }
        None if has_discarded_data || peers.all_fresh().any(|(_, report)| report.knows_of_data()) => false,
        None => voters.first() == Some(&node.id) || voters.contains(&node.id) && !own.summary.is_blank(),
    };
    (is_its_turn && voters.iter().all(|&id| id == node.id || is_empty(id))).then(|| {
        let incarnation = |id| match peers.fresh(id) {
            _ if id == node.id => own.incarnation,
            Some(report) if is_empty(id) => report.incarnation,
            _ => UNKNOWN_INCARNATION,
        };
        NewMembership::new(vec![voters], with_incarnations(members, incarnation))
    })
}

/// The membership for a forced bootstrap: this node is the only voter, until the others are back and have caught up.
pub fn forced(node: &Node) -> NewMembership {
    let (mut members, own) = (node.members(), node.log.lock().incarnation());
    members.entry(node.id).or_insert_with(|| node.options.members[&node.id].clone()).role = Role::Voter;
    NewMembership::new(
        vec![[node.id].into()],
        with_incarnations(members, |id| if id == node.id { own } else { UNKNOWN_INCARNATION }),
    )
}

fn with_incarnations(
    members: BTreeMap<NodeId, MemberConfig>,
    incarnation: impl Fn(NodeId) -> Incarnation,
) -> BTreeMap<NodeId, Member> {
    members.into_iter().map(|(id, member)| (id, Member { config: member, incarnation: incarnation(id) })).collect()
}

/// Bootstraps an epoch, and leaves Raft stopped. The caller must hold `restarts`.
pub async fn start_epoch(node: &Arc<Node>, members: NewMembership) {
    stop_raft(node).await;
    let last_entry = || node.log.lock().last().map(|info| info.id);
    let before = last_entry();
    match adopt_log(node).await.and_then(|()| Ok(node.log.lock().start_epoch(members)?)) {
        Ok(()) => {}
        // The entry fitted in the log's preallocated space, and only the vote remains to be written.
        Err(Error::Storage(error)) if is_out_of_space(&error) && last_entry() != before => {
            node.state.lock().is_vote_unwritten = true;
        }
        Err(error) => return node.fail(error),
    }
    node.state.lock().promise = None;
    node.state.lock().is_removed = false;
    node.update_has_data();
    node.on_vote_changed();
    let log = node.log.lock();
    let epoch = log.epochs.current().map_or(0, |epoch| epoch.number);
    tracing::info!("founded epoch {epoch} of the cluster, at level {}", log.last_write().level);
}

/// Applies the whole log, committed or not, and makes sure that the data can be sent to other nodes.
async fn adopt_log(node: &Arc<Node>) -> Result<(), Error> {
    const STEP_BYTES: usize = 8 << 20;
    let mut state_machine = node.state_machine().await;
    loop {
        let Some(applied) = node.log.lock().committed().map(|info| info.id.index()) else { break };
        let entries = node.log.lock().entries(applied.next()..LogIndex::MAX, STEP_BYTES)?;
        if entries.is_empty() {
            return Ok(());
        }
        state_machine.apply(&entries).await?;
    }
    // A standalone server's log has no Raft entries, so its data can only be sent as a checkpoint.
    if node.replica.checkpoint_level() < node.replica.engine.durable_level() {
        node.replica.engine.checkpoint().await?;
    }
    Ok(())
}
