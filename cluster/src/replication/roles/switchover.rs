//! Leadership transfer: changing the active node on request.
//!
//! The target asks the leader to resign. The leader drains its writes, stops being active, and votes for the target in
//! the next term. Its own term is then over for good, so the target tells the other voters to cancel their promises.
//!
//! A leader of 0.1.0, or one that can't write its vote, only steps down for a while. Then the target alone breaks its
//! promise. That is safe because the leader stays down for longer, counting from when it got the request, than the
//! target may campaign, counting from when it sent it.

use std::sync::Arc;
use std::time::Duration;

use dialbook_engine::{Level, Unwritable};
use openraft::raft::VoteRequest;

use super::election::{election_time, round_trip};
use super::lifecycle::start_raft;
use super::{bootstrap, leader};
use crate::replication::admin::{AdminCommand, AdminError, COMMAND_TIMEOUT};
use crate::replication::node::{Node, SteppedDown, TICK};
use crate::replication::options::{NodeId, Role};
use crate::replication::peers::{REPORT_TTL, Report};
use crate::replication::rpc::messages::Call;
use crate::replication::runtime::{Instant, sleep, timeout};
use crate::replication::status::COHERENT_LAG;
use crate::replication::types::{FRAME_BYTES, LogId, LogIdExt, Term, VoteExt, vote_for};

/// How long to wait for the last writes to reach the target.
const DRAIN_TIMEOUT: Duration = Duration::from_secs(2);
/// How long the target may campaign.
const CAMPAIGN_TIME: Duration = Duration::from_secs(5);
/// How long the old leader stays down.
const STEP_DOWN_TIME: Duration = Duration::from_secs(6);
const _: () = assert!(
    CAMPAIGN_TIME.as_millis() * 11 / 10 < STEP_DOWN_TIME.as_millis(),
    "the old leader stays down for the whole campaign, even if one clock is a tenth slower"
);
/// How long to wait for the leader to drain and to write its vote.
const RESIGN_TIMEOUT: Duration = Duration::from_secs(5);
/// How long to wait for a node to become active, or for it to become clear that too few are reachable.
const ACTIVATION_TIMEOUT: Duration = Duration::from_secs(8);

const _: () =
    assert!(DRAIN_TIMEOUT.as_millis() < RESIGN_TIMEOUT.as_millis(), "the target waits for the leader to drain");
const _: () = assert!(
    2 * REPORT_TTL.as_millis() < ACTIVATION_TIMEOUT.as_millis(),
    "the last report of a lost node expires in time"
);

pub async fn take_over(node: &Arc<Node>, force: bool, time_limit: Duration) -> Result<(), AdminError> {
    let (start, engine) = (Instant::now(), &node.replica.engine);
    node.state.lock().stepped_down.take_if(|stepped_down| *stepped_down == SteppedDown::ByCommand);
    loop {
        let (own, membership) = (node.report(), node.log.lock().membership());
        let is_voter = membership.voter_ids().any(|id| id == node.id) && !node.state.lock().is_removed;
        let has_majority = node.peers.lock().has_majority(node.id, &membership, |_| true);
        let is_any_active = node.peers.lock().all_fresh().any(|(_, report)| report.is_active);
        let has_tried_all = membership.voter_ids().all(|id| id == node.id || node.peers.lock().0.contains_key(&id));
        let outcome = match node.leader() {
            _ if own.is_fenced || own.has_failed => return Err(AdminError::NeedsMaintenance),
            _ if engine.is_active() && (has_majority || !force) => return Ok(()),
            // Just after a start, not having heard from the peers means nothing.
            _ if !has_tried_all => Err(AdminError::NoQuorum),
            _ if !has_majority && !is_any_active && force => return force_new_epoch(node).await,
            _ if own.summary.is_blank() && is_any_active => return Err(AdminError::Lagging(lag(node, own.level))),
            _ if !has_majority && !is_any_active => return Err(AdminError::NoQuorum),
            // The last report of an active node that has just gone may still be fresh.
            _ if !is_voter && force && start.elapsed() < 2 * REPORT_TTL => Err(AdminError::NoQuorum),
            _ if !is_voter => return Err(AdminError::Impossible(format!("node {} does not vote", node.id))),
            Some(leader) if leader != node.id => replace_leader(node, leader, force).await,
            _ => Err(AdminError::NoQuorum),
        };
        match outcome {
            Err(AdminError::TransactionOpen | AdminError::Lagging(_)) if start.elapsed() < time_limit => {}
            Err(AdminError::NoQuorum) if start.elapsed() < time_limit + ACTIVATION_TIMEOUT => {}
            outcome => return outcome,
        }
        sleep(TICK).await;
    }
}

async fn replace_leader(node: &Node, leader: NodeId, force: bool) -> Result<(), AdminError> {
    let (asked, raft_instance, term) = (Instant::now(), node.state.lock().raft_instance, node.log.lock().vote().term());
    let resigned_term = ask_to_resign(node, leader, force).await?.filter(|&resigned| resigned == term);
    let may_campaign = || {
        node.state.lock().raft_instance == raft_instance && (resigned_term.is_some() || asked.elapsed() < CAMPAIGN_TIME)
    };
    if may_campaign() {
        node.state.lock().resigned_term = resigned_term;
    }
    let (start, mut wait) = (Instant::now(), election_time(node));
    while let Some(raft) =
        node.raft().filter(|_| may_campaign() && start.elapsed() < CAMPAIGN_TIME && !node.is_elected())
    {
        // Another node may have been elected meanwhile, and relies on this node's promise.
        let promise = node.state.lock().promise.filter(|promise| Instant::now() < promise.until);
        if promise.is_some_and(|promise| promise.term > term) {
            return Err(AdminError::NoQuorum);
        }
        _ = raft.trigger().elect().await;
        node.within(wait, || node.is_elected()).await;
        wait = 2 * wait.max(election_time(node));
    }
    become_active(node).await
}

/// Returns the term that the leader has ended for good, if it has.
async fn ask_to_resign(node: &Node, leader: NodeId, force: bool) -> Result<Option<Term>, AdminError> {
    if node.peers.lock().fresh(leader).is_some_and(|report| report.details().is_none()) {
        return AdminCommand::StepDown { target: node.id, force }
            .send(node, leader, RESIGN_TIMEOUT)
            .await
            .map(|()| None);
    }
    let call = Call::Resign { target: node.id, force };
    node.call((leader, &mut None), &call, RESIGN_TIMEOUT + slow_link_allowance(node))
        .await
        .unwrap_or(Err(AdminError::NoQuorum))
}

async fn force_new_epoch(node: &Arc<Node>) -> Result<(), AdminError> {
    let restarts = node.restarts.lock().await;
    if node.report().summary.is_blank() {
        return Err(AdminError::Impossible("a node without data founds no cluster by force".into()));
    } else if node.state.lock().is_vote_unwritten || !node.replica.has_space_for(FRAME_BYTES) {
        return Err(disk_full(node.id));
    } else if node.state.lock().is_stopping {
        return Err(AdminError::NoQuorum);
    }
    tracing::warn!("going on without the other nodes, as ordered");
    bootstrap::start_epoch(node, bootstrap::forced(node)).await;
    start_raft(node).await;
    drop(restarts);
    become_active(node).await
}

async fn become_active(node: &Node) -> Result<(), AdminError> {
    if node.within(ACTIVATION_TIMEOUT, || node.replica.engine.is_active()).await {
        Ok(())
    } else {
        Err(AdminError::NoQuorum)
    }
}

pub async fn hand_over(node: &Arc<Node>, to: Option<NodeId>, force: bool) -> Result<(), AdminError> {
    match to.or_else(|| best_target(node)) {
        Some(target) if target == node.id => take_over(node, force, Duration::ZERO).await,
        Some(target) if node.address_of(target).is_none() => {
            Err(AdminError::Impossible(format!("node {target} is no member")))
        }
        Some(target) => {
            AdminCommand::TakeOver { force, time_limit: Duration::ZERO }.send(node, target, COMMAND_TIMEOUT).await
        }
        None if force => {
            node.state.lock().stepped_down = Some(SteppedDown::ByCommand);
            leader::deactivate(node, Unwritable::Standby).await;
            Ok(())
        }
        None => Err(why_no_target(node)),
    }
}

/// Picks the transfer target. It prefers disk space, then being caught up, then this node's site, then the longest log.
fn best_target(node: &Node) -> Option<NodeId> {
    let (members, membership) = (node.members(), node.log.lock().membership());
    let (own_index, peers) = (node.report().applied_index, node.peers.lock());
    let site = |id| members.get(&id).map(|member| &member.site);
    let healthy = membership.voter_ids().filter_map(|id| Some((id, peers.healthy_member(id, &membership)?)));
    let priority = |(id, report): &(NodeId, &Report)| {
        let is_coherent = report.applied_index.lag_behind(own_index) <= COHERENT_LAG;
        (!report.is_disk_full(), is_coherent, site(*id) == site(node.id), report.last_entry)
    };
    healthy.max_by_key(priority).map(|(id, _)| id)
}

/// Why there is no transfer target.
fn why_no_target(node: &Node) -> AdminError {
    let (members, level) = (node.members(), node.replica.engine.durable_level());
    let peers = node.peers.lock();
    let is_voter = |id| members.get(&id).is_some_and(|member| member.role == Role::Voter);
    match peers.all_fresh().find(|(id, _)| is_voter(*id)) {
        Some((_, peer)) if peer.is_fenced || peer.has_failed => AdminError::NeedsMaintenance,
        Some((_, peer)) => AdminError::Lagging(level.saturating_sub(peer.level)),
        None => AdminError::NoQuorum,
    }
}

fn disk_full(id: NodeId) -> AdminError {
    AdminError::Impossible(format!("the disk of node {id} is full"))
}

/// How many levels a node at `level` is behind the most advanced node.
fn lag(node: &Node, level: Level) -> u64 {
    let furthest = node.peers.lock().all_fresh().map(|(_, report)| report.level).max().unwrap_or(0);
    furthest.max(node.replica.engine.durable_level()).saturating_sub(level)
}

/// The leader's side of a transfer. Returns the term that this node has ended for good, if it could write its vote.
pub async fn resign(node: &Arc<Node>, target: NodeId, force: bool) -> Result<Option<Term>, AdminError> {
    if !node.is_elected() {
        return Err(AdminError::NoQuorum);
    } else if !force && !node.is_disk_full() && node.is_busy.get().is_some_and(|is_busy| is_busy()) {
        return Err(AdminError::TransactionOpen);
    }
    let (own, target_report) = (node.report(), node.peers.lock().fresh(target).cloned().ok_or(AdminError::NoQuorum)?);
    let behind = AdminError::Lagging(lag(node, target_report.level));
    if target_report.is_disk_full() {
        return Err(disk_full(target));
    } else if target_report.applied_index.lag_behind(own.applied_index) > COHERENT_LAG {
        return Err(behind);
    }
    let vote = node.log.lock().vote();
    let drained = drain(node, target).await;
    if drained.is_some() {
        node.state.lock().stepped_down = Some(SteppedDown::Until(Instant::now() + STEP_DOWN_TIME));
    }
    leader::deactivate(node, Unwritable::Standby).await;
    let last = drained.ok_or(behind)?;
    let raft = node.raft().filter(|_| node.log.lock().vote() == vote).ok_or(AdminError::NoQuorum)?;
    let term = vote.term();
    let response = node.vote(&raft, VoteRequest::new(vote_for(term.next(), target), Some(last))).await;
    Ok(response.is_ok_and(|response| response.vote_granted).then_some(term))
}

/// Stops taking writes, and waits until those in flight are acknowledged and the target has them. Returns the last
/// entry.
async fn drain(node: &Arc<Node>, target: NodeId) -> Option<LogId> {
    let state_machine = node.state_machine().await;
    node.replica.refuse_writes(Unwritable::Standby);
    let level = node.replica.last_level().await.ok()?;
    drop(state_machine);
    let drained = || {
        let last = node.log.lock().last()?.id;
        let is_acknowledged =
            node.report().applied_index == last.index() && node.replica.engine.durable_level() >= level;
        (is_acknowledged && node.state.lock().acks.has_entry(target, last.index())).then_some(last)
    };
    timeout(DRAIN_TIMEOUT + slow_link_allowance(node), node.until(drained)).await.ok()
}

impl AdminCommand {
    async fn send(self, node: &Node, to: NodeId, time_limit: Duration) -> Result<(), AdminError> {
        node.call((to, &mut None), &Call::AdminCommand(self), time_limit).await.unwrap_or(Err(AdminError::NoQuorum))
    }
}

/// Added to the time for draining. Each of the last entries takes a round trip or two, and a link may need dialling.
fn slow_link_allowance(node: &Node) -> Duration {
    8 * round_trip(node)
}
