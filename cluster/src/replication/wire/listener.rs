//! Answering the other nodes.

use std::sync::Arc;
use std::time::Duration;

use openraft::raft::{AppendEntriesRequest, AppendEntriesResponse, VoteRequest, VoteResponse};
use serde::Serialize;
use tokio::sync::Semaphore;

use super::{Addressee, Call, CallError, Trailing, transfer};
use crate::link::Link;
use crate::replication::NodeId;
use crate::replication::node::{Node, TICK};
use crate::replication::roles::switchover::stand_aside;
use crate::replication::runtime::{Listener, Stream, accept, sleep, spawn, timeout};
use crate::replication::types::{FRAME_BYTES, Raft, Types, batch_of};

const MAX_LINKS: usize = 256;
/// Working nodes call several times a second.
const IDLE: Duration = Duration::from_secs(60);

pub async fn serve(node: Arc<Node>, listener: Listener) {
    let places = Arc::new(Semaphore::new(MAX_LINKS));
    while let Ok(place) = places.clone().acquire_owned().await {
        let Ok((stream, address)) = listener.accept().await else {
            sleep(TICK).await;
            continue;
        };
        let node = node.clone();
        spawn(async move {
            if let Err(error) = converse(&node, stream).await {
                tracing::debug!("the link from {address} has ended: {error}");
            }
            drop(place);
        });
    }
}

async fn converse(node: &Arc<Node>, stream: Stream) -> Result<(), CallError> {
    let mut link = accept(&node.endpoint, stream).await?;
    loop {
        match timeout(IDLE, link.receive()).await?? {
            Call::Report => answer(&mut link, Ok(node.report())).await,
            Call::Append(addressee, request, Trailing(asked)) => {
                let promise = node.promise_for(asked);
                let appended = append(node, addressee, request, promise).await;
                answer(&mut link, appended.map(|appended| (appended, Trailing(Some(promise))))).await
            }
            Call::Vote(addressee, request, Trailing(resigned_term)) => {
                answer(&mut link, vote(node, addressee, request, resigned_term).await).await
            }
            Call::Transfer(addressee, manifest) => {
                let installed = transfer::receive(node, &mut link, addressee, *manifest).await;
                return answer(&mut link, installed).await;
            }
            Call::Order(order) => answer(&mut link, Ok(order.carry_out(node).await)).await,
            Call::Resign { heir, force } => answer(&mut link, Ok(stand_aside(node, heir, force).await)).await,
        }?;
    }
}

pub(super) async fn answer<T: Serialize>(link: &mut Link, answer: Result<T, CallError>) -> Result<(), CallError> {
    Ok(timeout(IDLE, link.send(&answer.map_err(|error| error.to_string()))).await??)
}

async fn vote(
    node: &Node,
    addressee: Addressee,
    request: VoteRequest<NodeId>,
    resigned_term: Option<u64>,
) -> Result<VoteResponse<NodeId>, CallError> {
    let raft = node.admit(addressee)?;
    if let Some(term) = resigned_term {
        node.release(term);
    }
    node.vote(&raft, request).await.map_err(CallError::refusal)
}

async fn append(
    node: &Node,
    addressee: Addressee,
    request: AppendEntriesRequest<Types>,
    promise: Duration,
) -> Result<AppendEntriesResponse<NodeId>, CallError> {
    let _intake = node.intake.lock().await;
    let raft = node.admit(addressee)?;
    let leader = request.vote;
    node.hear(leader, promise);
    let bytes = request.entries.iter().map(|entry| FRAME_BYTES + batch_of(entry).map_or(0, |it| it.bytes.len())).sum();
    if bytes > 0 && !node.can_take(bytes) || cuts_log_back(node, &request) && !node.can_restart_log(0) {
        return Err(CallError::refusal("its disk is full"));
    }
    // The leader may have purged the first of them since Raft chose them, and openraft would take the rest on trust.
    if let (Some(before), Some(first)) = (request.prev_log_id, request.entries.first())
        && first.log_id.index.checked_sub(1) != Some(before.index)
    {
        return Err(CallError::refusal("some entries are missing"));
    }
    let appended = raft.append_entries(request).await;
    // The time that this node's own disk took is no silence of the leader's.
    node.hear(leader, promise);
    appended.map_err(CallError::refusal)
}

fn cuts_log_back(node: &Node, request: &AppendEntriesRequest<Types>) -> bool {
    let ledger = node.ledger.lock();
    let mut ids = request.prev_log_id.into_iter().chain(request.entries.iter().map(|entry| entry.log_id));
    ids.any(|id| ledger.slot(id.index).is_some_and(|slot| slot.id != id))
}

impl Node {
    pub(super) fn admit(&self, addressee: Addressee) -> Result<Raft, CallError> {
        let ledger = self.ledger.lock();
        let is_blank = ledger.last().is_none() && ledger.marks()[1].level == 0;
        if addressee.incarnation != ledger.incarnation() {
            return Err(CallError::refusal("it has another data folder than it was seated with"));
        } else if !is_blank && addressee.epoch_id != ledger.lineage.epoch_id() {
            return Err(CallError::refusal("it has another history"));
        }
        self.raft().ok_or_else(|| CallError::refusal("it takes no part just now"))
    }
}
