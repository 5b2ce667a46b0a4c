//! Serving the other nodes' calls.

use std::sync::Arc;
use std::time::Duration;

use openraft::raft::{AppendEntriesRequest, AppendEntriesResponse, VoteRequest, VoteResponse};
use tokio::sync::Semaphore;

use super::node::{Node, TICK};
use super::options::NodeId;
use super::raft_types::{TypeConfig, batch_of};
use super::roles::switchover::resign;
use super::rpc::call::{CallError, IDLE_TIMEOUT, respond};
use super::rpc::messages::{Call, Recipient};
use super::rpc::transfer;
use super::runtime::{Listener, Stream, accept, sleep, spawn, timeout};
use super::trailing::Trailing;
use super::types::{FRAME_BYTES, LogIdExt, Term};

const MAX_LINKS: usize = 256;

pub async fn serve(node: Arc<Node>, listener: Listener) {
    let permits = Arc::new(Semaphore::new(MAX_LINKS));
    while let Ok(permit) = permits.clone().acquire_owned().await {
        let Ok((stream, address)) = listener.accept().await else {
            sleep(TICK).await;
            continue;
        };
        let node = node.clone();
        spawn(async move {
            if let Err(error) = serve_link(&node, stream).await {
                tracing::debug!("the link from {address} has ended: {error}");
            }
            drop(permit);
        });
    }
}

async fn serve_link(node: &Arc<Node>, stream: Stream) -> Result<(), CallError> {
    let mut link = accept(&node.endpoint, stream).await?;
    loop {
        match timeout(IDLE_TIMEOUT, link.receive()).await?? {
            Call::Report => respond(&mut link, Ok(node.report())).await,
            Call::Append(recipient, request, Trailing(asked)) => {
                let promise = node.promise_for(asked);
                let appended = append(node, recipient, request, promise).await;
                respond(&mut link, appended.map(|appended| (appended, Trailing(Some(promise))))).await
            }
            Call::Vote(recipient, request, Trailing(resigned_term)) => {
                respond(&mut link, vote(node, recipient, request, resigned_term).await).await
            }
            Call::Transfer(recipient, manifest) => {
                let installed = transfer::receive(node, &mut link, recipient, *manifest).await;
                return respond(&mut link, installed).await;
            }
            Call::AdminCommand(command) => respond(&mut link, Ok(command.execute(node).await)).await,
            Call::Resign { target, force } => respond(&mut link, Ok(resign(node, target, force).await)).await,
        }?;
    }
}

async fn vote(
    node: &Node,
    recipient: Recipient,
    request: VoteRequest<NodeId>,
    resigned_term: Option<Term>,
) -> Result<VoteResponse<NodeId>, CallError> {
    let raft = node.check_recipient(recipient)?;
    if let Some(term) = resigned_term {
        node.release(term);
    }
    node.vote(&raft, request).await.map_err(CallError::refused)
}

async fn append(
    node: &Node,
    recipient: Recipient,
    request: AppendEntriesRequest<TypeConfig>,
    promise: Duration,
) -> Result<AppendEntriesResponse<NodeId>, CallError> {
    let _intake = node.intake.lock().await;
    let raft = node.check_recipient(recipient)?;
    // A deposed leader's last entry may be among those to truncate.
    node.write_deferred().map_err(CallError::refused)?;
    let leader = request.vote;
    node.renew_promise(leader, promise);
    let bytes = request.entries.iter().map(|entry| FRAME_BYTES + batch_of(entry).map_or(0, |it| it.bytes.len())).sum();
    if bytes > 0 && !node.can_take(bytes) || truncates_log(node, &request) && !node.can_restart_log(0) {
        return Err(CallError::refused("its disk is full"));
    }
    // The leader may have purged the first entries since Raft chose them, and openraft would not notice the gap.
    if let (Some(before), Some(first)) = (request.prev_log_id, request.entries.first())
        && first.log_id.index().previous() != Some(before.index())
    {
        return Err(CallError::refused("some entries are missing"));
    }
    let appended = raft.append_entries(request).await;
    // Renew the promise, so that this node's own disk latency does not count as silence from the leader.
    node.renew_promise(leader, promise);
    appended.map_err(CallError::refused)
}

fn truncates_log(node: &Node, request: &AppendEntriesRequest<TypeConfig>) -> bool {
    let log = node.log.lock();
    let mut ids = request.prev_log_id.into_iter().chain(request.entries.iter().map(|entry| entry.log_id));
    ids.any(|id| log.info(id.index()).is_some_and(|info| info.id != id))
}
