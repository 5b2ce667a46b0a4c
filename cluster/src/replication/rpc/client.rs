//! Outbound calls: openraft's network traits, and polling for reports.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use openraft::error::{Fatal, RPCError, RaftError, ReplicationClosed, StreamingError, Unreachable};
use openraft::network::{Backoff, RPCOption};
use openraft::raft::{AppendEntriesRequest, SnapshotResponse, VoteRequest, VoteResponse};
use openraft::{RaftNetwork, RaftNetworkFactory, Snapshot};
use tokio::sync::Mutex;

use super::appends::{AppendLink, Appended, last_of};
use super::call::{CALL_TIMEOUT, CallError};
use super::messages::{Call, Recipient};
use super::pacing::Pacer;
use super::transfer;
use crate::replication::node::Node;
use crate::replication::options::NodeId;
use crate::replication::peers::Report;
use crate::replication::raft_types::TypeConfig;
use crate::replication::runtime::{Instant, JoinHandle, resolve, spawn, timeout};
use crate::replication::trailing::Trailing;
use crate::replication::types::{LogId, Member, Vote};

const RETRY: Duration = Duration::from_millis(100);

type RaftRpcError = RPCError<NodeId, Member, RaftError<NodeId>>;

/// Polls a peer for its report, until it is cancelled.
pub async fn poll_reports(node: Arc<Node>, id: NodeId) {
    let (mut link, mut socket) = (None, None);
    loop {
        let (is_new, asked) = (link.is_none(), Instant::now());
        match node.call::<Report>((id, &mut link), &Call::Report, CALL_TIMEOUT).await {
            Ok(report) => {
                let round_trip = asked.elapsed();
                if report.is_active && report.summary.epochs.epoch_id() == node.log.lock().epochs.epoch_id() {
                    node.record_active(asked, report.applied_index);
                }
                if let Some(address) = node.address_of(id).filter(|_| is_new) {
                    socket = resolve(address).await;
                }
                node.peers.lock().record_report(id, report, socket, round_trip);
            }
            Err(error) => node.peers.lock().record_failure(id, error.to_string()),
        }
        node.changed.notify_waiters();
        _ = timeout(node.options.timing.report_period(), node.reports_wanted.notified()).await;
    }
}

pub struct Network {
    node: Arc<Node>,
    links: BTreeMap<NodeId, Arc<Mutex<AppendLink>>>,
}

impl Network {
    pub fn new(node: Arc<Node>) -> Self {
        Self { node, links: BTreeMap::new() }
    }
}

impl RaftNetworkFactory<TypeConfig> for Network {
    type Network = RaftClient;

    async fn new_client(&mut self, id: NodeId, member: &Member) -> RaftClient {
        let (node, members) = (self.node.clone(), self.node.members());
        let recipient = Recipient { epoch_id: node.log.lock().epochs.epoch_id(), incarnation: member.incarnation };
        self.links.retain(|id, _| members.contains_key(id));
        let link = self.links.entry(id).or_default().clone();
        RaftClient { node, id, recipient, link, in_flight: None, pacer: Pacer::default() }
    }
}

pub struct RaftClient {
    node: Arc<Node>,
    id: NodeId,
    recipient: Recipient,
    link: Arc<Mutex<AppendLink>>,
    in_flight: Option<AppendTask>,
    pacer: Pacer,
}

/// An AppendEntries call in flight. openraft times a call out after one heartbeat interval, which is too short for a
/// distant site or a large batch. So the call runs in its own task, and openraft's retry picks up its response.
struct AppendTask {
    after: Option<LogId>,
    last: Option<LogId>,
    task: JoinHandle<Result<Appended, CallError>>,
}

impl RaftClient {
    fn start_append(&mut self, request: AppendEntriesRequest<TypeConfig>) {
        let (after, last) = (request.prev_log_id, last_of(&request));
        let (node, to, link) = (self.node.clone(), (self.id, self.recipient), self.link.clone());
        let task = spawn(async move { link.lock().await.append(&node, to, request).await });
        self.in_flight = Some(AppendTask { after, last, task });
    }

    /// The response to the call in flight, if that call covered no more than `after..=last`.
    async fn finish_append(
        &mut self,
        after: Option<LogId>,
        last: Option<LogId>,
    ) -> Option<Result<Appended, CallError>> {
        let outcome = (&mut self.in_flight.as_mut()?.task).await;
        let (earlier, response) = (self.in_flight.take()?, outcome.ok()?);
        match response {
            _ if earlier.after != after || earlier.last > last => None,
            Ok(Appended::Success) if earlier.last == last => Some(response),
            Ok(Appended::Success) if earlier.last == after => None,
            Ok(Appended::Success) => Some(Ok(Appended::PartialSuccess(earlier.last))),
            response => Some(response),
        }
    }
}

impl RaftNetwork<TypeConfig> for RaftClient {
    async fn append_entries(
        &mut self,
        mut request: AppendEntriesRequest<TypeConfig>,
        _: RPCOption,
    ) -> Result<Appended, RaftRpcError> {
        let (after, last) = (request.prev_log_id, last_of(&request));
        let mut response = self.finish_append(after, last).await;
        if response.is_none() {
            if self.pacer.is_superseded(&self.node, &request).await {
                return Ok(Appended::Success);
            }
            self.pacer.before_call(&mut request);
            self.start_append(request);
            response = self.finish_append(after, last).await;
        }
        let response = response.unwrap_or_else(|| Err(CallError::refused("this node is stopping")));
        self.pacer.after_call(&self.node, last.filter(|_| matches!(response, Ok(Appended::Success)))).await;
        Ok(response.map_err(|error| Unreachable::new(&error))?)
    }

    async fn vote(&mut self, request: VoteRequest<NodeId>, _: RPCOption) -> Result<VoteResponse<NodeId>, RaftRpcError> {
        let call = Call::Vote(self.recipient, request, Trailing(self.node.state.lock().resigned_term));
        let response = self.node.call((self.id, &mut None), &call, CALL_TIMEOUT).await;
        Ok(response.map_err(|error| Unreachable::new(&error))?)
    }

    async fn full_snapshot(
        &mut self,
        vote: Vote,
        snapshot: Snapshot<TypeConfig>,
        cancel: impl Future<Output = ReplicationClosed> + Send + 'static,
        _: RPCOption,
    ) -> Result<SnapshotResponse<NodeId>, StreamingError<TypeConfig, Fatal<NodeId>>> {
        tokio::select! {
            biased;
            closed = cancel => Err(closed.into()),
            sent = transfer::send(&self.node, (self.id, self.recipient), vote, snapshot) => sent.map_err(|error| {
                tracing::debug!("cannot send node {} a checkpoint: {error}", self.id);
                Unreachable::new(&error).into()
            }),
        }
    }

    fn backoff(&self) -> Backoff {
        Backoff::new(std::iter::repeat(RETRY))
    }
}
