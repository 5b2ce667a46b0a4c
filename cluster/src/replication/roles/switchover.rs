//! Changing the active node on request.
//!
//! The heir asks the leader to resign. That one finishes its writes, stops being active, and votes for the heir in the
//! next term. Its own term is then over for good, so the heir tells the other voters that their promises are void.
//!
//! A leader of 0.1.0, or one that can't write its vote, only stands aside. Then the heir alone goes against its promise.
//! That is safe because the leader stays aside for longer after it got the request than the heir may stand after it
//! sent it.

use std::sync::Arc;
use std::time::Duration;

use dialbook_engine::Unwritable;
use openraft::raft::VoteRequest;

use super::election::election_time;
use super::supervisor::resume;
use super::{ORDER_TIME, Order, Refusal, founding, leader};
use crate::replication::node::{Aside, Node, TICK};
use crate::replication::roll::{FRESH, Report};
use crate::replication::runtime::{Instant, sleep, timeout};
use crate::replication::status::COHERENT_LAG;
use crate::replication::types::{FRAME_BYTES, LogId, Vote};
use crate::replication::wire::Call;
use crate::replication::{NodeId, Role};

/// For the last writes to reach the heir.
const DRAIN: Duration = Duration::from_secs(2);
const STANDING: Duration = Duration::from_secs(5);
const ASIDE: Duration = Duration::from_secs(6);
const _: () = assert!(STANDING.as_millis() * 11 / 10 < ASIDE.as_millis(), "though one clock is a tenth slower");
/// For the leader to drain, and to write its vote.
const RESIGNING: Duration = Duration::from_secs(5);
/// For a node to become active, or for it to become clear that too few are in reach.
const SETTLING: Duration = Duration::from_secs(8);

pub async fn take_over(node: &Arc<Node>, force: bool, patience: Duration) -> Result<(), Refusal> {
    let (start, engine) = (Instant::now(), &node.replica.engine);
    node.state.lock().aside.take_if(|aside| *aside == Aside::ByOrder);
    loop {
        let (own, seating) = (node.report(), node.ledger.lock().seating());
        let is_voter = seating.voter_ids().any(|id| id == node.id) && !node.state.lock().is_removed;
        let has_majority = node.roll.lock().has_majority(node.id, &seating, |_| true);
        let is_any_active = node.roll.lock().all_fresh().any(|(_, report)| report.is_active);
        let has_tried_all = seating.voter_ids().all(|id| id == node.id || node.roll.lock().0.contains_key(&id));
        let outcome = match node.leader() {
            _ if own.is_fenced || own.has_failed => return Err(Refusal::NeedsMaintenance),
            _ if engine.is_active() && (has_majority || !force) => return Ok(()),
            // Just after a start, the others' silence means nothing.
            _ if !has_tried_all => Err(Refusal::NoMate),
            _ if !has_majority && !is_any_active && force => return go_alone(node).await,
            _ if own.history.is_blank() && is_any_active => return Err(Refusal::Replicating(lag(node, own.level))),
            _ if !has_majority && !is_any_active => return Err(Refusal::NoMate),
            // The last word of an active node that has just gone may still count as fresh.
            _ if !is_voter && force && start.elapsed() < 2 * FRESH => Err(Refusal::NoMate),
            _ if !is_voter => return Err(Refusal::Impossible(format!("node {} does not vote", node.id))),
            Some(leader) if leader != node.id => succeed(node, leader, force).await,
            _ => Err(Refusal::NoMate),
        };
        match outcome {
            Err(Refusal::MateBusy | Refusal::Replicating(_)) if start.elapsed() < patience => {}
            Err(Refusal::NoMate) if start.elapsed() < patience + SETTLING => {}
            outcome => return outcome,
        }
        sleep(TICK).await;
    }
}

async fn succeed(node: &Node, leader: NodeId, force: bool) -> Result<(), Refusal> {
    let (asked, run, term) = (Instant::now(), node.state.lock().run, node.ledger.lock().vote().leader_id.term);
    let resigned_term = ask_to_resign(node, leader, force).await?.filter(|&resigned| resigned == term);
    let may_stand = || node.state.lock().run == run && (resigned_term.is_some() || asked.elapsed() < STANDING);
    if may_stand() {
        node.state.lock().resigned_term = resigned_term;
    }
    let (start, mut wait) = (Instant::now(), election_time(node));
    while let Some(raft) = node.raft().filter(|_| may_stand() && start.elapsed() < STANDING && !node.is_elected()) {
        // Another may have been elected meanwhile, and counts on this node's promise.
        let promise = node.state.lock().promise.filter(|promise| Instant::now() < promise.until);
        if promise.is_some_and(|promise| promise.term > term) {
            return Err(Refusal::NoMate);
        }
        _ = raft.trigger().elect().await;
        node.within(wait, || node.is_elected()).await;
        wait = 2 * wait.max(election_time(node));
    }
    become_active(node).await
}

/// Returns the term that the leader has ended for good, if it has.
async fn ask_to_resign(node: &Node, leader: NodeId, force: bool) -> Result<Option<u64>, Refusal> {
    if node.roll.lock().fresh(leader).is_some_and(|report| report.details().is_none()) {
        return Order::StandAside { heir: node.id, force }.send(node, leader, RESIGNING).await.map(|()| None);
    }
    let call = Call::Resign { heir: node.id, force };
    node.call((leader, &mut None), &call, RESIGNING).await.unwrap_or(Err(Refusal::NoMate))
}

async fn go_alone(node: &Arc<Node>) -> Result<(), Refusal> {
    let restarts = node.restarts.lock().await;
    if node.report().history.is_blank() {
        return Err(Refusal::Impossible("a node without data founds no cluster by force".into()));
    } else if node.state.lock().is_vote_unwritten || !node.replica.has_room_for(FRAME_BYTES) {
        return Err(disk_full(node.id));
    } else if node.state.lock().is_stopping {
        return Err(Refusal::NoMate);
    }
    tracing::warn!("going on without the other nodes, as ordered");
    founding::found(node, founding::by_force(node)).await;
    resume(node).await;
    drop(restarts);
    become_active(node).await
}

async fn become_active(node: &Node) -> Result<(), Refusal> {
    if node.within(SETTLING, || node.replica.engine.is_active()).await { Ok(()) } else { Err(Refusal::NoMate) }
}

pub async fn hand_over(node: &Arc<Node>, to: Option<NodeId>, force: bool) -> Result<(), Refusal> {
    let take_over = |force| Order::TakeOver { force, patience: Duration::ZERO };
    match to.or_else(|| best_heir(node)) {
        Some(heir) if heir == node.id => Box::pin(take_over(force).carry_out(node)).await,
        Some(heir) if node.address_of(heir).is_none() => Err(Refusal::Impossible(format!("node {heir} is no member"))),
        Some(heir) => take_over(force).send(node, heir, ORDER_TIME).await,
        None if force => {
            node.state.lock().aside = Some(Aside::ByOrder);
            leader::stand_down(node, Unwritable::Standby).await;
            Ok(())
        }
        None => Err(unfit_mates(node)),
    }
}

/// The voter with room and the longest log, and of those one at this node's site.
fn best_heir(node: &Node) -> Option<NodeId> {
    let (members, seating) = (node.members(), node.ledger.lock().seating());
    let (own_index, roll) = (node.report().applied_index, node.roll.lock());
    let site = |id| members.get(&id).map(|member| &member.site);
    let fit = seating.voter_ids().filter_map(|id| Some((id, roll.seated(id, &seating)?)));
    let merit = |(id, report): &(NodeId, &Report)| {
        let is_coherent = report.applied_index + COHERENT_LAG >= own_index;
        (!report.is_disk_full(), is_coherent, site(*id) == site(node.id), report.last_entry)
    };
    fit.max_by_key(merit).map(|(id, _)| id)
}

/// Why there is no heir.
fn unfit_mates(node: &Node) -> Refusal {
    let (members, level) = (node.members(), node.replica.engine.durable_level());
    let roll = node.roll.lock();
    let is_voter = |id| members.get(&id).is_some_and(|member| member.role == Role::Voter);
    match roll.all_fresh().find(|(id, _)| is_voter(*id)) {
        Some((_, mate)) if mate.is_fenced || mate.has_failed => Refusal::NeedsMaintenance,
        Some((_, mate)) => Refusal::Replicating(level.saturating_sub(mate.level)),
        None => Refusal::NoMate,
    }
}

fn disk_full(id: NodeId) -> Refusal {
    Refusal::Impossible(format!("the disk of node {id} is full"))
}

/// How far a node at `level` is behind the furthest.
fn lag(node: &Node, level: u64) -> u64 {
    let furthest = node.roll.lock().all_fresh().map(|(_, report)| report.level).max().unwrap_or(0);
    furthest.max(node.replica.engine.durable_level()).saturating_sub(level)
}

/// Returns the term that this node has ended for good, if it could.
pub async fn stand_aside(node: &Arc<Node>, heir: NodeId, force: bool) -> Result<Option<u64>, Refusal> {
    if !node.is_elected() {
        return Err(Refusal::NoMate);
    } else if !force && !node.is_disk_full() && node.is_busy.get().is_some_and(|is_busy| is_busy()) {
        return Err(Refusal::MateBusy);
    }
    let (own, heirs) = (node.report(), node.roll.lock().fresh(heir).cloned().ok_or(Refusal::NoMate)?);
    let behind = Refusal::Replicating(lag(node, heirs.level));
    if heirs.is_disk_full() {
        return Err(disk_full(heir));
    } else if heirs.applied_index + COHERENT_LAG < own.applied_index {
        return Err(behind);
    }
    let vote = node.ledger.lock().vote();
    let drained = drain(node, heir).await;
    if drained.is_some() {
        node.state.lock().aside = Some(Aside::Until(Instant::now() + ASIDE));
    }
    leader::stand_down(node, Unwritable::Standby).await;
    let last = drained.ok_or(behind)?;
    let raft = node.raft().filter(|_| node.ledger.lock().vote() == vote).ok_or(Refusal::NoMate)?;
    let term = vote.leader_id.term;
    let response = node.vote(&raft, VoteRequest::new(Vote::new(term + 1, heir), Some(last))).await;
    Ok(response.is_ok_and(|response| response.vote_granted).then_some(term))
}

/// Takes no more writes, and waits until those that it has taken are acknowledged and the heir has them.
/// Returns the last entry.
async fn drain(node: &Arc<Node>, heir: NodeId) -> Option<LogId> {
    let machine = node.machine().await;
    node.replica.bar(Unwritable::Standby);
    let level = node.replica.last_level().await.ok()?;
    drop(machine);
    let drained = || {
        let last = node.ledger.lock().last()?.id;
        let is_acknowledged = node.report().applied_index == last.index && node.replica.engine.durable_level() >= level;
        (is_acknowledged && node.state.lock().answers.has_entry(heir, last.index)).then_some(last)
    };
    timeout(DRAIN, node.until(drained)).await.ok()
}
