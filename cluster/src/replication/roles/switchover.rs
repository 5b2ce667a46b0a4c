//! Changing the active node on request.
//!
//! The heir asks the leader to stand aside, and then stands for election at once, despite its promise. That is safe
//! because the leader stays aside for longer after it got the request than the heir may stand after it sent it.

use std::sync::Arc;
use std::time::Duration;

use dialbook_engine::Unwritable;

use super::election::election_time;
use super::supervisor::resume;
use super::{ORDER_TIME, Order, Refusal, founding, leader};
use crate::replication::node::{Aside, Node, TICK};
use crate::replication::roll::{FRESH, Report};
use crate::replication::runtime::{Instant, sleep};
use crate::replication::status::COHERENT_LAG;
use crate::replication::types::FRAME_BYTES;
use crate::replication::{NodeId, Role};

/// For the last writes to reach the heir.
const DRAIN: Duration = Duration::from_secs(2);
const STANDING: Duration = Duration::from_secs(5);
const ASIDE: Duration = Duration::from_secs(6);
/// For a node to become active, or for it to become clear that too few are in reach.
const SETTLING: Duration = Duration::from_secs(8);

pub async fn take_over(node: &Arc<Node>, force: bool, patience: Duration) -> Result<(), Refusal> {
    let (start, engine) = (Instant::now(), &node.replica.engine);
    node.state.lock().aside.take_if(|aside| *aside == Aside::ByOrder);
    loop {
        let (own, seating) = (node.report(), node.ledger.lock().seating());
        let is_voter = seating.voter_ids().any(|id| id == node.id);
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
    let asked = Instant::now();
    Order::StandAside { heir: node.id, force }.send(node, leader, DRAIN + TICK * 20).await?;
    while let Some(raft) = node.raft().filter(|_| asked.elapsed() < STANDING && !node.is_elected()) {
        // Another may have been elected meanwhile, and counts on this node's promise.
        if node.leader().is_some_and(|other| other != leader) {
            return Err(Refusal::NoMate);
        }
        _ = raft.trigger().elect().await;
        node.within(election_time(node), || node.is_elected()).await;
    }
    become_active(node).await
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

pub async fn stand_aside(node: &Arc<Node>, heir: NodeId, force: bool) -> Result<(), Refusal> {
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
    let is_drained = drain(node, heir).await;
    if is_drained {
        node.state.lock().aside = Some(Aside::Until(Instant::now() + ASIDE));
    }
    leader::stand_down(node, Unwritable::Standby).await;
    if is_drained { Ok(()) } else { Err(behind) }
}

/// Takes no more writes, and waits until those that it has taken are acknowledged and the heir has them.
async fn drain(node: &Arc<Node>, heir: NodeId) -> bool {
    let machine = node.machine().await;
    node.replica.bar(Unwritable::Standby);
    let Ok(level) = node.replica.last_level().await else { return false };
    drop(machine);
    let is_drained = || {
        let last = node.ledger.lock().last().map_or(0, |slot| slot.id.index);
        let is_applied = node.report().applied_index == last;
        is_applied && node.replica.engine.durable_level() >= level && node.state.lock().answers.has_entry(heir, last)
    };
    node.within(DRAIN, is_drained).await
}
