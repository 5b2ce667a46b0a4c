//! Membership changes, which only the leader makes.
//!
//! A node joins as a learner, and becomes a voter once it has caught up. One that returns with an empty data directory
//! has forgotten its vote, so it is demoted and rejoins in the same way.
//!
//! A change takes effect as soon as it is appended, and can't be withdrawn. So none is proposed until a majority of
//! both the old and the new voters has just acknowledged a call.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use openraft::ChangeMembers;
use openraft::error::{ClientWriteError, RaftError};

use crate::replication::admin::AdminError;
use crate::replication::monitoring::{has_unknown_incarnation, pending_change};
use crate::replication::node::{Node, TICK};
use crate::replication::options::{MemberConfig, NodeId, Role};
use crate::replication::peers::is_majority;
use crate::replication::raft_types::Raft;
use crate::replication::runtime::{Instant, sleep, timeout};
use crate::replication::status::COHERENT_LAG;
use crate::replication::types::{
    FRAME_BYTES, LogIdExt, LogIndex, Member, Membership, MembershipExt, UNKNOWN_INCARNATION,
};

/// How long to wait for the voters' acknowledgements before a change.
const QUORUM_CHECK_TIMEOUT: Duration = Duration::from_secs(3);
/// How long to wait for a change to be committed.
const COMMIT_TIMEOUT: Duration = Duration::from_secs(5);

type Change = ChangeMembers<NodeId, Member>;

pub async fn run(node: Arc<Node>) {
    loop {
        sleep(2 * TICK).await;
        let _changing = node.changing_members.lock().await;
        let (own, membership) = (node.report(), node.log.lock().membership());
        if !node.is_elected() || own.applied_index < membership.entry_index() {
            continue;
        }
        if let Some(description) = pending_change(&node) {
            if leave_joint_consensus(&node, &membership).await.is_ok() {
                tracing::info!("finished {description}");
            }
        } else if let Some((change, description)) = next_change(&node)
            && check_and_propose(&node, change, true).await.is_ok()
        {
            tracing::info!("{description}");
        }
    }
}

/// Leaves joint consensus, once the joint membership is committed.
async fn leave_joint_consensus(node: &Node, membership: &Membership) -> Result<(), AdminError> {
    let [old, new] = membership.voter_sets() else { return Ok(()) };
    // A leader of 0.1.0 demotes a wiped node without first resetting its incarnation.
    let is_blank = |id| node.peers.lock().fresh(id).is_some_and(|report| report.summary.is_blank());
    let keeps_as_learner = old.difference(new).all(|&id| has_unknown_incarnation(membership, id) || is_blank(id));
    propose(node, &node.raft().ok_or(AdminError::NoQuorum)?, Change::AddVoterIds([].into()), keeps_as_learner).await
}

fn next_change(node: &Node) -> Option<(Change, String)> {
    let (own, membership) = (node.report(), node.log.lock().membership());
    let membership_index = membership.entry_index();
    let (peers, voters) = (node.peers.lock(), Vec::from_iter(membership.voter_ids()));
    membership.nodes().find_map(|(&id, member)| {
        let report = peers.fresh(id).filter(|report| !report.has_failed && !report.is_fenced)?;
        let is_new = report.incarnation != member.incarnation;
        let has_caught_up = report.summary.epochs == own.summary.epochs
            && report.applied_index >= membership_index
            && report.applied_index.lag_behind(own.applied_index) <= COHERENT_LAG;
        // An earlier leader may have sent it data, under a membership entry that was never committed.
        let is_half_joined = !voters.contains(&id)
            && report.summary.epochs == own.summary.epochs
            && report.details().is_some_and(|details| !details.is_removed);
        Some(match (is_new && (report.summary.is_blank() || is_half_joined), voters.contains(&id)) {
            // Two voters bootstrap a new epoch instead. Resetting the incarnation tells a later leader that the next
            // change is a demotion and not a removal.
            (true, true) if voters.len() > 2 && member.incarnation != UNKNOWN_INCARNATION => {
                let member = Member { incarnation: UNKNOWN_INCARNATION, ..member.clone() };
                (Change::SetNodes([(id, member)].into()), format!("node {id} has lost its data"))
            }
            (_, true) if member.incarnation == UNKNOWN_INCARNATION => {
                (Change::RemoveVoters([id].into()), format!("node {id} has no vote until it has caught up"))
            }
            (true, false) => {
                let member = Member { incarnation: report.incarnation, ..member.clone() };
                (Change::SetNodes([(id, member)].into()), format!("node {id} joins as a learner"))
            }
            (_, false) if !is_new && has_caught_up && member.config.role == Role::Voter => {
                (Change::AddVoterIds([id].into()), format!("node {id} has caught up, and votes"))
            }
            _ => return None,
        })
    })
}

pub async fn add(node: &Node, id: NodeId, member: MemberConfig) -> Result<(), AdminError> {
    let _changing = node.changing_members.lock().await;
    check_none_is_pending(node)?;
    let members = node.members();
    if members.get(&id) == Some(&member) {
        return Ok(());
    }
    member.check_beside(id, members.iter().map(|(&id, other)| (id, other))).map_err(AdminError::Impossible)?;
    check_and_propose(
        node,
        Change::AddNodes([(id, Member { config: member, incarnation: UNKNOWN_INCARNATION })].into()),
        true,
    )
    .await
}

pub async fn remove(node: &Node, id: NodeId) -> Result<(), AdminError> {
    let _changing = node.changing_members.lock().await;
    check_none_is_pending(node)?;
    let membership = node.log.lock().membership();
    match membership.member(&id) {
        None => Err(AdminError::Impossible(format!("node {id} is no member"))),
        Some(_) if id == node.id => {
            Err(AdminError::Impossible(format!("node {id} is the active one; switch over first")))
        }
        Some(_) if membership.voter_ids().any(|voter| voter == id) => {
            check_and_propose(node, Change::RemoveVoters([id].into()), false).await
        }
        Some(_) => check_and_propose(node, Change::RemoveNodes([id].into()), false).await,
    }
}

fn check_none_is_pending(node: &Node) -> Result<(), AdminError> {
    match pending_change(node) {
        Some(change) => Err(AdminError::Impossible(format!("nothing was changed, as {change} is still pending"))),
        None => Ok(()),
    }
}

async fn check_and_propose(node: &Node, change: Change, keeps_as_learner: bool) -> Result<(), AdminError> {
    let raft = node.raft().ok_or(AdminError::NoQuorum)?;
    check_can_commit(node, &raft, &change).await?;
    propose(node, &raft, change, keeps_as_learner).await
}

async fn check_can_commit(node: &Node, raft: &Raft, change: &Change) -> Result<(), AdminError> {
    let (membership, last) = {
        let log = node.log.lock();
        (log.membership(), log.last().map_or(LogIndex::ZERO, |info| info.id.index()))
    };
    let before = BTreeSet::from_iter(membership.voter_ids());
    let after = match change {
        Change::AddVoterIds(ids) => &before | ids,
        Change::RemoveVoters(ids) => &before - ids,
        _ => before.clone(),
    };
    let are_enough = |counts: &dyn Fn(NodeId) -> bool| is_majority(&before, counts) && is_majority(&after, counts);
    let is_working =
        |id| id == node.id || node.peers.lock().healthy_member(id, &membership).is_some_and(|it| !it.is_disk_full());
    // Reports are not enough, as one stays fresh for a while after its node has gone.
    let asked = Instant::now();
    let has_acked = |id| id == node.id || is_working(id) && node.state.lock().acks.has_confirmed(id, asked, last);
    _ = raft.trigger().heartbeat().await;
    node.within(QUORUM_CHECK_TIMEOUT, || are_enough(&has_acked) || !are_enough(&is_working)).await;

    let cause = if !node.replica.has_space_for(FRAME_BYTES) {
        "the active node's disk is full".to_owned()
    } else if are_enough(&has_acked) {
        return Ok(());
    } else {
        let is_known = !are_enough(&is_working);
        let is_missing = |&&id: &&NodeId| if is_known { !is_working(id) } else { !has_acked(id) };
        let missing = Vec::from_iter(before.union(&after).filter(is_missing).map(|id| format!("node {id}")));
        format!("too few voters are in reach, up to date and able to write; it lacks {}", missing.join(", "))
    };
    Err(AdminError::Impossible(format!("nothing was changed, as the change could not be committed: {cause}")))
}

async fn propose(node: &Node, raft: &Raft, change: Change, keeps_as_learner: bool) -> Result<(), AdminError> {
    let before = node.log.lock().membership();
    let cause = match timeout(COMMIT_TIMEOUT, raft.change_membership(change, keeps_as_learner)).await {
        Ok(Ok(_)) => return Ok(()),
        Ok(Err(RaftError::APIError(ClientWriteError::ChangeMembershipError(_))))
            if node.log.lock().membership() == before =>
        {
            "nothing was changed, as the members are changing; try again"
        }
        // Even an entry that this node's log no longer shows may be on its disk, or on another's.
        _ => "the change is pending: it has begun, and may yet take effect; see `dialbook cluster status`",
    };
    Err(AdminError::Impossible(cause.into()))
}
