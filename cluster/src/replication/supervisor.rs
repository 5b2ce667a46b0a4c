//! A node's main loop, which starts its other tasks and keeps Raft running when it should be.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use dialbook_engine::{Error, Level};

use super::epochs::Reconciliation;
use super::log::Exclusion;
use super::monitoring::update_alarms;
use super::node::{Node, TICK};
use super::options::NodeId;
use super::peers::Report;
use super::roles::election::Candidacy;
use super::roles::lifecycle::{start_raft, stop_raft};
use super::roles::{bootstrap, full_disk, leader, membership, removal, step_down, switchover};
use super::rpc::client;
use super::rpc_server;
use super::runtime::{Instant, JoinHandle, Listener, sleep, spawn, spawn_blocking, timeout};
use super::status::Status;
use super::timing::Timing;
use super::types::LogIdExt;

/// Nodes that start together get this long to find each other before any alarm is raised.
const ALARM_GRACE_PERIOD: Duration = Duration::from_secs(5);
/// The time allowed for a leadership transfer at shutdown.
const SHUTDOWN_TRANSFER_TIMEOUT: Duration = Duration::from_secs(3);

pub async fn run(node: Arc<Node>, listener: Listener) {
    spawn(rpc_server::serve(node.clone(), listener));
    spawn(leader::serve(node.clone()));
    spawn(membership::run(node.clone()));
    spawn(full_disk::run(node.clone()));
    spawn(step_down::run(node.clone()));
    spawn(monitor(node.clone()));
    let (mut candidacy, mut pruned) = (Candidacy::default(), None);
    loop {
        supervise_raft(&node).await;
        candidacy.consider(&node).await;
        compact_log(&node, &mut pruned).await;
        sleep(TICK).await;
    }
}

pub async fn stop(node: Arc<Node>) {
    if node.replica.engine.is_active() && node.log.lock().membership().voter_ids().count() > 2 {
        let leader = node.clone();
        let transfer = spawn(async move { switchover::hand_over(&leader, None, false).await });
        _ = timeout(SHUTDOWN_TRANSFER_TIMEOUT, transfer).await;
    }
    node.state.lock().is_stopping = true;
    let _restarts = node.restarts.lock().await;
    stop_raft(&node).await;
    // The next start may have a shorter setting, and then assumes that no promise outlasts the default. So wait out the
    // excess.
    let promise = node.state.lock().promise.filter(|_| node.options.timing.promise() > Timing::DEFAULT.promise());
    if let Some(promise) = promise {
        sleep((promise.until - Instant::now()).saturating_sub(Timing::DEFAULT.promise())).await;
    }
    node.replica.finish(node.log.lock().close().map_err(Error::from));
}

/// Keeps a task polling each peer, and publishes the status and the alarms.
async fn monitor(node: Arc<Node>) {
    let (started, mut status) = (Instant::now(), Status::default());
    let mut pollers: BTreeMap<NodeId, JoinHandle<()>> = BTreeMap::new();
    while !node.state.lock().is_stopping {
        let members = node.members();
        for (id, poller) in pollers.extract_if(.., |id, _| !members.contains_key(id)) {
            poller.abort();
            node.peers.lock().0.remove(&id);
        }
        node.state.lock().conflicts.retain(|id, _| members.contains_key(id));
        for id in members.into_keys().filter(|&id| id != node.id) {
            pollers.entry(id).or_insert_with(|| spawn(client::poll_reports(node.clone(), id)));
        }
        let before = std::mem::replace(&mut status, node.publish_status());
        if started.elapsed() > ALARM_GRACE_PERIOD {
            update_alarms(&status, &before);
        }
        sleep(2 * TICK).await;
    }
}

/// Keeps Raft running if and only if the node's state allows it, and bootstraps or discards data when that is due.
async fn supervise_raft(node: &Arc<Node>) {
    let _restarts = node.restarts.lock().await;
    if must_discard_data(node) {
        stop_raft(node).await;
        // It may have taken a write meanwhile.
        if must_discard_data(node) {
            tracing::warn!("another epoch has every write of this node's; fetching its data");
            discard_data(node);
        }
    }
    removal::detect_removal(node);
    if removal::is_added_again(node) {
        stop_raft(node).await;
        tracing::info!("this node has been added again; fetching the cluster's data");
        discard_data(node);
    }
    node.update_readiness();
    if node.state.lock().is_vote_unwritten {
        stop_raft(node).await;
        full_disk::write_vote_again(node);
    }
    if let Some(fatal) = node.raft().and_then(|raft| raft.metrics().borrow().running_state.clone().err()) {
        node.fail(fatal);
    }
    let (exclusion, is_out) = {
        let state = node.state.lock();
        let exclusion = state.is_removed.then_some(Exclusion::Removed).or(state.fenced_by().map(Exclusion::FencedBy));
        (exclusion, exclusion.is_some() || state.is_stopping || state.failure.is_some() || state.is_vote_unwritten)
    };
    if is_out {
        stop_raft(node).await;
        // The engine could not be marked unready while it was active.
        node.update_readiness();
    }
    if let Err(error) = node.log.lock().save_exclusion(exclusion) {
        tracing::debug!("{error}; trying again");
    }
    if is_out {
        return;
    }
    if let Some(members) = bootstrap::automatic(node).filter(|_| !node.is_disk_full()) {
        bootstrap::start_epoch(node, members).await;
    }
    start_raft(node).await;
}

fn discard_data(node: &Node) {
    node.forget_data();
    node.log.lock().discard_data();
}

/// Whether a peer's history supersedes this node's. Also records divergences, each of which lasts until that peer
/// reports a compatible history.
fn must_discard_data(node: &Node) -> bool {
    let own = node.report();
    let reconcile = |id, other: &Report| own.summary_for(id).reconcile(node.id, &other.summary_for(node.id), id);
    let decisions: Vec<_> = node.peers.lock().all_fresh().map(|(id, report)| (id, reconcile(id, report))).collect();
    let conflicts = &mut node.state.lock().conflicts;
    for &(id, decision) in &decisions {
        if !matches!(decision, Reconciliation::FenceSelf | Reconciliation::FencePeer) {
            conflicts.remove(&id);
        } else if conflicts.insert(id, decision) != Some(decision) {
            let kept_out = if decision == Reconciliation::FenceSelf { node.id } else { id };
            tracing::error!(
                "node {id} and this one each have writes that the other lacks; node {kept_out} is fenced off"
            );
        }
    }
    decisions.iter().any(|(_, decision)| *decision == Reconciliation::Discard)
}

/// After a checkpoint, has Raft purge the entries that the previous checkpoint covers, and then deletes their segments.
async fn compact_log(node: &Arc<Node>, pruned: &mut Option<(Level, Level)>) {
    let Some(first) = node.log.lock().first().map(|info| info.last_write.level) else { return };
    let (levels, raft) = ((node.replica.checkpoint_level(), first), node.raft());
    let Some(raft) = raft.filter(|_| *pruned != Some(levels)) else { return };
    let pruner = node.clone();
    let pruning = spawn_blocking(move || {
        Ok::<_, Error>((pruner.replica.prune(first)?, dialbook_wal::checkpoints(&*pruner.replica.folder)?))
    });
    match pruning.await.unwrap_or(Err(Error::Stopped)) {
        Ok((is_done, checkpoints)) => {
            *pruned = is_done.then_some(levels);
            let older = checkpoints.iter().rev().nth(1);
            let purgeable = older.and_then(|&level| Some(node.log.lock().info_at_level(level)?.id.index()));
            _ = raft.trigger().snapshot().await;
            if let Some(index) = purgeable {
                _ = raft.trigger().purge_log(index.0).await;
            }
        }
        Err(error) => {
            *pruned = Some(levels);
            tracing::warn!("{error}; the log will be pruned after the next checkpoint");
        }
    }
}
