//! Snapshot transfer: streaming a checkpoint to a node that the log can't bring up to date.
//!
//! The sender reads its newest checkpoint file. The receiver builds a second store from the chunks while it serves from
//! the first, and changes nothing until it has them all.

use std::sync::Arc;
use std::time::Duration;

use dialbook_engine::IncomingCheckpoint;
use dialbook_wal::{CheckpointReader, Identity, Malformed};
use openraft::Snapshot;
use openraft::raft::{AppendEntriesRequest, SnapshotResponse};
use tokio::sync::mpsc;

use super::call::{CallError, respond};
use super::messages::{Call, Manifest, Recipient};
use crate::link::Link;
use crate::replication::node::Node;
use crate::replication::options::NodeId;
use crate::replication::raft_types::{SnapshotPayload, TypeConfig};
use crate::replication::runtime::{spawn_blocking, timeout};
use crate::replication::types::{LogIdExt, SnapshotMeta, Vote};

/// The timeout of each step but the last.
const STEP_TIMEOUT: Duration = Duration::from_secs(20);
/// The timeout for the receiver to write the snapshot to its own disk.
const INSTALL_TIMEOUT: Duration = Duration::from_secs(600);
const QUEUED_CHUNKS: usize = 16;

pub async fn send(
    node: &Node,
    (id, recipient): (NodeId, Recipient),
    vote: Vote,
    snapshot: Snapshot<TypeConfig>,
) -> Result<SnapshotResponse<NodeId>, CallError> {
    let (manifest, checkpoint) = open(node, vote, snapshot)?;
    let mut link = None;
    node.call::<()>((id, &mut link), &Call::Transfer(recipient, Box::new(manifest)), STEP_TIMEOUT).await?;
    let mut link = link.expect("a call that succeeds leaves its link");
    let (read, mut chunks) = mpsc::channel(QUEUED_CHUNKS);
    let reading = spawn_blocking(move || {
        let pass_on = |chunk: &[u8]| read.blocking_send(chunk.to_vec()).map_err(|_| Malformed("nobody is waiting"));
        checkpoint.map_or(Ok(()), |checkpoint| checkpoint.read(pass_on))
    });
    while let Some(chunk) = chunks.recv().await {
        timeout(STEP_TIMEOUT, link.send_bytes(&chunk)).await??;
    }
    if let Err(damage) = reading.await.map_err(CallError::refused)? {
        tracing::error!("{damage}; writing a new checkpoint to send to node {id}");
        _ = node.replica.engine.checkpoint().await;
        return Err(CallError::refused(damage));
    }
    timeout(STEP_TIMEOUT, link.send_bytes(&[])).await??;
    timeout(INSTALL_TIMEOUT, link.receive::<Result<_, String>>()).await??.map_err(CallError::Refused)
}

fn open(
    node: &Node,
    vote: Vote,
    snapshot: Snapshot<TypeConfig>,
) -> Result<(Manifest, Option<CheckpointReader>), CallError> {
    let log = node.log.lock();
    let info = snapshot.meta.last_log_id.and_then(|id| log.info(id.index()));
    let (Some(info), SnapshotPayload::Checkpoint(checkpoint_level)) = (info, *snapshot.snapshot) else {
        return Err(CallError::refused("a newer checkpoint has replaced it"));
    };
    let checkpoint = (checkpoint_level > 0).then(|| CheckpointReader::open(&*node.replica.folder, checkpoint_level));
    let checkpoint = checkpoint.transpose().map_err(CallError::refused)?;
    let manifest = Manifest {
        vote,
        created_s: node.replica.engine.created_s(),
        checkpoint_level,
        checkpoint_bytes: checkpoint.as_ref().map_or(0, CheckpointReader::file_bytes),
        metadata: log.metadata(info.id, info.last_write, &info.membership),
        batch: log.batch(info).map_err(CallError::refused)?,
    };
    Ok((manifest, checkpoint))
}

pub async fn receive(
    node: &Arc<Node>,
    link: &mut Link,
    recipient: Recipient,
    manifest: Manifest,
) -> Result<SnapshotResponse<NodeId>, CallError> {
    node.check_recipient(recipient)?;
    check_room(node, manifest.checkpoint_bytes)?;
    respond(link, Ok(())).await?;
    let installed = async { install(node, recipient, load(node, link, &manifest).await?, manifest).await }.await;
    node.state.lock().load_percent = None;
    installed
}

fn check_room(node: &Node, checkpoint_bytes: u64) -> Result<(), CallError> {
    match node.can_restart_log(checkpoint_bytes) {
        true => Ok(()),
        false => Err(CallError::refused("its disk has no room for a checkpoint")),
    }
}

async fn load(node: &Node, link: &mut Link, manifest: &Manifest) -> Result<IncomingCheckpoint, CallError> {
    let (incoming, mut bytes) = (node.replica.incoming(manifest.checkpoint_level), 0);
    // Each chunk is loaded while the next is received.
    let mut loading = spawn_blocking(move || Ok::<_, Malformed>(incoming));
    loop {
        node.state.lock().load_percent = Some((100 * bytes / manifest.checkpoint_bytes.max(1)).min(100) as u8);
        let chunk = timeout(STEP_TIMEOUT, link.receive_bytes()).await??;
        bytes += chunk.len() as u64;
        node.renew_promise(manifest.vote, node.options.timing.longest_promise());
        let mut incoming = loading.await.map_err(CallError::refused)?.map_err(CallError::refused)?;
        if chunk.is_empty() {
            return Ok(incoming);
        }
        loading = spawn_blocking(move || incoming.load(&chunk).map(|()| incoming));
    }
}

async fn install(
    node: &Node,
    recipient: Recipient,
    incoming: IncomingCheckpoint,
    Manifest { vote, created_s, checkpoint_bytes, metadata, batch, .. }: Manifest,
) -> Result<SnapshotResponse<NodeId>, CallError> {
    let finishing = spawn_blocking(move || incoming.finish(batch.level, batch.records, &batch.bytes));
    let store = finishing.await.map_err(CallError::refused)?.map_err(CallError::refused)?;
    let _intake = node.intake.lock().await;
    let (raft, id) = (node.check_recipient(recipient)?, Some(metadata.log_id()));
    if node.log.lock().info(metadata.index).map(|info| info.id) == id {
        // Replacing the log would drop the entries after that one, which this node may have acknowledged.
        let commit = AppendEntriesRequest { vote, prev_log_id: id, leader_commit: id, entries: Vec::new() };
        raft.append_entries(commit).await.map_err(CallError::refused)?;
        return Ok(SnapshotResponse::new(node.log.lock().vote()));
    }
    check_room(node, checkpoint_bytes)?;
    let meta =
        SnapshotMeta { last_log_id: id, last_membership: metadata.membership.clone().into(), snapshot_id: "".into() };
    let snapshot = Box::new(SnapshotPayload::Received(store, Identity { created_s }, metadata));
    let installed = raft.install_full_snapshot(vote, Snapshot { meta, snapshot }).await;
    node.renew_promise(vote, node.options.timing.longest_promise());
    installed.map_err(CallError::refused)
}
