//! Streaming a checkpoint to a node that the log can't bring up to date.
//!
//! The sender reads its newest checkpoint file. The receiver builds a second store from the chunks while it serves from
//! the first, and changes nothing until it has them all.

use std::sync::Arc;
use std::time::Duration;

use dialbook_engine::{Arrival, Level};
use dialbook_wal::{CheckpointReader, Identity, Malformed};
use openraft::Snapshot;
use openraft::raft::{AppendEntriesRequest, SnapshotResponse};
use serde::{Deserialize, Serialize};
use tokio::sync::mpsc;

use super::listener::answer;
use super::{Addressee, Call, CallError};
use crate::link::Link;
use crate::replication::NodeId;
use crate::replication::log::{EntryNote, Parcel};
use crate::replication::node::Node;
use crate::replication::runtime::{spawn_blocking, timeout};
use crate::replication::types::{Batch, SnapshotMeta, Types, Vote};

/// For each step but the last.
const PATIENCE: Duration = Duration::from_secs(20);
/// For the receiver to write what it has received to its own disk.
const INSTALL_PATIENCE: Duration = Duration::from_secs(600);
const CHUNKS_IN_HAND: usize = 16;

#[derive(Serialize, Deserialize)]
pub struct Manifest {
    vote: Vote,
    created_s: u64,
    checkpoint_level: Level,
    checkpoint_bytes: u64,
    /// The entry that the checkpoint's level falls in.
    note: EntryNote,
    batch: Batch,
}

pub async fn send(
    node: &Node,
    (id, addressee): (NodeId, Addressee),
    vote: Vote,
    snapshot: Snapshot<Types>,
) -> Result<SnapshotResponse<NodeId>, CallError> {
    let (manifest, checkpoint) = open(node, vote, snapshot)?;
    let mut link = None;
    node.call::<()>((id, &mut link), &Call::Transfer(addressee, Box::new(manifest)), PATIENCE).await?;
    let mut link = link.expect("a call that succeeds leaves its link");
    let (read, mut chunks) = mpsc::channel(CHUNKS_IN_HAND);
    let reading = spawn_blocking(move || {
        let pass_on = |chunk: &[u8]| read.blocking_send(chunk.to_vec()).map_err(|_| Malformed("nobody is waiting"));
        checkpoint.map_or(Ok(()), |checkpoint| checkpoint.read(pass_on))
    });
    while let Some(chunk) = chunks.recv().await {
        timeout(PATIENCE, link.send_bytes(&chunk)).await??;
    }
    if let Err(damage) = reading.await.map_err(CallError::refusal)? {
        tracing::error!("{damage}; writing a new checkpoint to send to node {id}");
        _ = node.replica.engine.checkpoint().await;
        return Err(CallError::refusal(damage));
    }
    timeout(PATIENCE, link.send_bytes(&[])).await??;
    timeout(INSTALL_PATIENCE, link.receive::<Result<_, String>>()).await??.map_err(CallError::Refused)
}

fn open(node: &Node, vote: Vote, snapshot: Snapshot<Types>) -> Result<(Manifest, Option<CheckpointReader>), CallError> {
    let ledger = node.ledger.lock();
    let slot = snapshot.meta.last_log_id.and_then(|id| ledger.slot(id.index));
    let (Some(slot), Parcel::Checkpoint(checkpoint_level)) = (slot, *snapshot.snapshot) else {
        return Err(CallError::refusal("a newer checkpoint has replaced it"));
    };
    let checkpoint = (checkpoint_level > 0).then(|| CheckpointReader::open(&*node.replica.folder, checkpoint_level));
    let checkpoint = checkpoint.transpose().map_err(CallError::refusal)?;
    let manifest = Manifest {
        vote,
        created_s: node.replica.engine.created_s(),
        checkpoint_level,
        checkpoint_bytes: checkpoint.as_ref().map_or(0, CheckpointReader::file_bytes),
        note: ledger.note(slot.id, slot.mark, &slot.seating),
        batch: ledger.batch(slot).map_err(CallError::refusal)?,
    };
    Ok((manifest, checkpoint))
}

pub async fn receive(
    node: &Arc<Node>,
    link: &mut Link,
    addressee: Addressee,
    manifest: Manifest,
) -> Result<SnapshotResponse<NodeId>, CallError> {
    node.admit(addressee)?;
    check_room(node, manifest.checkpoint_bytes)?;
    answer(link, Ok(())).await?;
    let installed = async { install(node, addressee, load(node, link, &manifest).await?, manifest).await }.await;
    node.state.lock().load_percent = None;
    installed
}

fn check_room(node: &Node, checkpoint_bytes: u64) -> Result<(), CallError> {
    match node.can_restart_log(checkpoint_bytes) {
        true => Ok(()),
        false => Err(CallError::refusal("its disk has no room for a checkpoint")),
    }
}

async fn load(node: &Node, link: &mut Link, manifest: &Manifest) -> Result<Arrival, CallError> {
    let (arrival, mut bytes) = (node.replica.arrival(manifest.checkpoint_level), 0);
    // Each chunk is loaded while the next is received.
    let mut loading = spawn_blocking(move || Ok::<_, Malformed>(arrival));
    loop {
        node.state.lock().load_percent = Some((100 * bytes / manifest.checkpoint_bytes.max(1)).min(100) as u8);
        let chunk = timeout(PATIENCE, link.receive_bytes()).await??;
        bytes += chunk.len() as u64;
        node.hear(manifest.vote, node.options.timing.longest_promise());
        let mut arrival = loading.await.map_err(CallError::refusal)?.map_err(CallError::refusal)?;
        if chunk.is_empty() {
            return Ok(arrival);
        }
        loading = spawn_blocking(move || arrival.load(&chunk).map(|()| arrival));
    }
}

async fn install(
    node: &Node,
    addressee: Addressee,
    arrival: Arrival,
    Manifest { vote, created_s, checkpoint_bytes, note, batch, .. }: Manifest,
) -> Result<SnapshotResponse<NodeId>, CallError> {
    let finishing = spawn_blocking(move || arrival.finish(batch.level, batch.records, &batch.bytes));
    let store = finishing.await.map_err(CallError::refusal)?.map_err(CallError::refusal)?;
    let _intake = node.intake.lock().await;
    let (raft, id) = (node.admit(addressee)?, Some(note.log_id()));
    if node.ledger.lock().slot(note.index).map(|slot| slot.id) == id {
        // Replacing the log would drop the entries after that one, which this node may have acknowledged.
        let commit = AppendEntriesRequest { vote, prev_log_id: id, leader_commit: id, entries: Vec::new() };
        raft.append_entries(commit).await.map_err(CallError::refusal)?;
        return Ok(SnapshotResponse::new(node.ledger.lock().vote()));
    }
    check_room(node, checkpoint_bytes)?;
    let meta = SnapshotMeta { last_log_id: id, last_membership: note.seating.clone().into(), snapshot_id: "".into() };
    let snapshot = Box::new(Parcel::Arrived(store, Identity { created_s }, note));
    let installed = raft.install_full_snapshot(vote, Snapshot { meta, snapshot }).await;
    node.hear(vote, node.options.timing.longest_promise());
    installed.map_err(CallError::refusal)
}
