//! Starting and stopping Raft, and the round of duties that every node has.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use dialbook_engine::{Error, Level, Unwritable};

use super::election::Candidacy;
use super::{founding, full_disk, leader, removal, seating, step_down, switchover};
use crate::replication::lineage::Verdict;
use crate::replication::log::{Exclusion, Storage};
use crate::replication::node::{Node, TICK};
use crate::replication::roll::Report;
use crate::replication::runtime::{Instant, JoinHandle, Listener, sleep, spawn, spawn_blocking, timeout};
use crate::replication::status::sound_alarms;
use crate::replication::types::{Raft, raft_config};
use crate::replication::wire::{caller, listener};
use crate::replication::{NodeId, Status, Timing};

/// Nodes that start together get this long to find each other before any alarm.
const GRACE: Duration = Duration::from_secs(5);
/// For handing over at a stop.
const FAREWELL: Duration = Duration::from_secs(3);

pub async fn run(node: Arc<Node>, listener: Listener) {
    spawn(listener::serve(node.clone(), listener));
    spawn(leader::serve(node.clone()));
    spawn(seating::tend(node.clone()));
    spawn(full_disk::tend(node.clone()));
    spawn(step_down::tend(node.clone()));
    spawn(report(node.clone()));
    let (mut candidacy, mut pruned) = (Candidacy::default(), None);
    loop {
        tend_history(&node).await;
        candidacy.consider(&node).await;
        tend_files(&node, &mut pruned).await;
        sleep(TICK).await;
    }
}

pub async fn stop(node: Arc<Node>) {
    if node.replica.engine.is_active() && node.ledger.lock().seating().voter_ids().count() > 2 {
        let heir = node.clone();
        let farewell = spawn(async move { switchover::hand_over(&heir, None, false).await });
        _ = timeout(FAREWELL, farewell).await;
    }
    node.state.lock().is_stopping = true;
    let _restarts = node.restarts.lock().await;
    halt(&node).await;
    // The next start may have a shorter setting, and then counts on no promise beyond the default.
    let promise = node.state.lock().promise.filter(|_| node.options.timing.promise() > Timing::DEFAULT.promise());
    if let Some(promise) = promise {
        sleep((promise.until - Instant::now()).saturating_sub(Timing::DEFAULT.promise())).await;
    }
    node.replica.finish(node.ledger.lock().close().map_err(Error::from));
}

/// Follows the other members, and tells operators of them.
async fn report(node: Arc<Node>) {
    let (started, mut status) = (Instant::now(), Status::default());
    let mut followers: BTreeMap<NodeId, JoinHandle<()>> = BTreeMap::new();
    while !node.state.lock().is_stopping {
        let members = node.members();
        for (id, follower) in followers.extract_if(.., |id, _| !members.contains_key(id)) {
            follower.abort();
            node.roll.lock().0.remove(&id);
        }
        node.state.lock().conflicts.retain(|id, _| members.contains_key(id));
        for id in members.into_keys().filter(|&id| id != node.id) {
            followers.entry(id).or_insert_with(|| spawn(caller::follow(node.clone(), id)));
        }
        let before = std::mem::replace(&mut status, node.publish_status());
        if started.elapsed() > GRACE {
            sound_alarms(&status, &before);
        }
        sleep(2 * TICK).await;
    }
}

/// Keeps Raft running if and only if the node's history allows it.
async fn tend_history(node: &Arc<Node>) {
    let _restarts = node.restarts.lock().await;
    if must_yield(node) {
        halt(node).await;
        // It may have taken a write meanwhile.
        if must_yield(node) {
            tracing::warn!("another epoch has every write of this node's; fetching its data");
            give_up_history(node);
        }
    }
    removal::note_removal(node);
    if removal::is_added_again(node) {
        halt(node).await;
        tracing::info!("this node has been added again; fetching the cluster's data");
        give_up_history(node);
    }
    node.update_readiness();
    if node.state.lock().is_vote_unwritten {
        halt(node).await;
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
        halt(node).await;
        // An engine that was active could not be told before.
        node.update_readiness();
    }
    if let Err(error) = node.ledger.lock().save_exclusion(exclusion) {
        tracing::debug!("{error}; trying again");
    }
    if is_out {
        return;
    }
    if let Some(members) = founding::by_itself(node).filter(|_| !node.is_disk_full()) {
        founding::found(node, members).await;
    }
    resume(node).await;
}

fn give_up_history(node: &Node) {
    node.forget_data();
    node.ledger.lock().give_up_history();
}

/// Also notes the conflicts. One lasts until the other node is heard to be out of it.
fn must_yield(node: &Node) -> bool {
    let own = node.report();
    let verdict = |id, other: &Report| own.history_for(id).verdict(node.id, &other.history_for(node.id), id);
    let verdicts: Vec<_> = node.roll.lock().all_fresh().map(|(id, report)| (id, verdict(id, report))).collect();
    let conflicts = &mut node.state.lock().conflicts;
    for &(id, verdict) in &verdicts {
        if !matches!(verdict, Verdict::Fenced | Verdict::Fences) {
            conflicts.remove(&id);
        } else if conflicts.insert(id, verdict) != Some(verdict) {
            let kept_out = if verdict == Verdict::Fenced { node.id } else { id };
            tracing::error!(
                "node {id} and this one each have writes that the other lacks; node {kept_out} is fenced off"
            );
        }
    }
    verdicts.iter().any(|(_, verdict)| *verdict == Verdict::Yield)
}

/// Stops Raft, and leaves the engine a standby. For the holder of `restarts`.
pub async fn halt(node: &Arc<Node>) {
    let Some(raft) = node.state.lock().raft.take() else { return };
    _ = raft.shutdown().await;
    node.state.lock().run += 1;
    node.state.lock().resigned_term = None;
    leader::stand_down(node, Unwritable::Standby).await;
}

/// For the holder of `restarts`.
pub async fn resume(node: &Arc<Node>) {
    if node.raft().is_none() && node.state.lock().failure.is_none() && !node.state.lock().is_vote_unwritten {
        let (storage, network) = (Storage::new(node.clone()), caller::Network::new(node.clone()));
        match Raft::new(node.id, Arc::new(raft_config(node.options.timing)), network, storage.clone(), storage).await {
            Ok(raft) => node.state.lock().raft = Some(raft),
            Err(fatal) => node.fail(fatal),
        }
    }
}

/// After a checkpoint, has Raft let go of the entries before the one before it, and then removes their files.
async fn tend_files(node: &Arc<Node>, pruned: &mut Option<(Level, Level)>) {
    let Some(first) = node.ledger.lock().first().map(|slot| slot.mark.level) else { return };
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
            let spent = older.and_then(|&level| Some(node.ledger.lock().slot_at(level)?.id.index));
            _ = raft.trigger().snapshot().await;
            if let Some(index) = spent {
                _ = raft.trigger().purge_log(index).await;
            }
        }
        Err(error) => {
            *pruned = Some(levels);
            tracing::warn!("{error}; the log will be pruned after the next checkpoint");
        }
    }
}
