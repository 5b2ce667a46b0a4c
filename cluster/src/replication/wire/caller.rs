//! The calls that this node makes, for Raft and for its roll.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use openraft::error::{Fatal, RPCError, RaftError, ReplicationClosed, StreamingError, Unreachable};
use openraft::network::{Backoff, RPCOption};
use openraft::raft::{AppendEntriesRequest, SnapshotResponse, VoteRequest, VoteResponse};
use openraft::{RaftNetwork, RaftNetworkFactory, Snapshot};
use tokio::sync::Mutex;

use super::appends::{AppendLink, Appended, last_of};
use super::{Addressee, Call, CallError, PATIENCE, Trailing, transfer};
use crate::replication::NodeId;
use crate::replication::node::Node;
use crate::replication::roll::Report;
use crate::replication::runtime::{Instant, JoinHandle, resolve, spawn, timeout};
use crate::replication::types::{LogId, Seat, Types, Vote};

const RETRY: Duration = Duration::from_millis(100);

type Failure = RPCError<NodeId, Seat, RaftError<NodeId>>;

/// Asks a member for its report, again and again.
pub async fn follow(node: Arc<Node>, id: NodeId) {
    let (mut link, mut socket) = (None, None);
    loop {
        let (is_new, asked) = (link.is_none(), Instant::now());
        match node.call::<Report>((id, &mut link), &Call::Report, PATIENCE).await {
            Ok(report) => {
                let round_trip = asked.elapsed();
                if report.is_active && report.history.lineage.epoch_id() == node.ledger.lock().lineage.epoch_id() {
                    node.note_active(asked, report.applied_index);
                }
                if let Some(address) = node.address_of(id).filter(|_| is_new) {
                    socket = resolve(address).await;
                }
                node.roll.lock().hear(id, report, socket, round_trip);
            }
            Err(error) => node.roll.lock().miss(id, error.to_string()),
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

impl RaftNetworkFactory<Types> for Network {
    type Network = Caller;

    async fn new_client(&mut self, id: NodeId, seat: &Seat) -> Caller {
        let (node, members) = (self.node.clone(), self.node.members());
        let addressee = Addressee { epoch_id: node.ledger.lock().lineage.epoch_id(), incarnation: seat.incarnation };
        self.links.retain(|id, _| members.contains_key(id));
        Caller { node, id, addressee, link: self.links.entry(id).or_default().clone(), under_way: None }
    }
}

pub struct Caller {
    node: Arc<Node>,
    id: NodeId,
    addressee: Addressee,
    link: Arc<Mutex<AppendLink>>,
    under_way: Option<Append>,
}

/// openraft gives a call one heartbeat's time, which a far site or a large batch can't keep to. So the call goes on by
/// itself, and the retry takes up its answer.
struct Append {
    after: Option<LogId>,
    last: Option<LogId>,
    task: JoinHandle<Result<Appended, CallError>>,
}

impl Caller {
    fn start_append(&mut self, request: AppendEntriesRequest<Types>) {
        let (after, last) = (request.prev_log_id, last_of(&request));
        let (node, to, link) = (self.node.clone(), (self.id, self.addressee), self.link.clone());
        let task = spawn(async move { link.lock().await.append(&node, to, request).await });
        self.under_way = Some(Append { after, last, task });
    }

    /// The answer to the call under way, if that asked for no more than `after..=last`.
    async fn finish_append(
        &mut self,
        after: Option<LogId>,
        last: Option<LogId>,
    ) -> Option<Result<Appended, CallError>> {
        let outcome = (&mut self.under_way.as_mut()?.task).await;
        let (earlier, answer) = (self.under_way.take()?, outcome.ok()?);
        match answer {
            _ if earlier.after != after || earlier.last > last => None,
            Ok(Appended::Success) if earlier.last == last => Some(answer),
            Ok(Appended::Success) if earlier.last == after => None,
            Ok(Appended::Success) => Some(Ok(Appended::PartialSuccess(earlier.last))),
            answer => Some(answer),
        }
    }
}

impl RaftNetwork<Types> for Caller {
    async fn append_entries(
        &mut self,
        request: AppendEntriesRequest<Types>,
        _: RPCOption,
    ) -> Result<Appended, Failure> {
        let (after, last) = (request.prev_log_id, last_of(&request));
        let mut answer = self.finish_append(after, last).await;
        if answer.is_none() {
            self.start_append(request);
            answer = self.finish_append(after, last).await;
        }
        let answer = answer.unwrap_or_else(|| Err(CallError::refusal("this node is stopping")));
        Ok(answer.map_err(|error| Unreachable::new(&error))?)
    }

    async fn vote(&mut self, request: VoteRequest<NodeId>, _: RPCOption) -> Result<VoteResponse<NodeId>, Failure> {
        let call = Call::Vote(self.addressee, request, Trailing(self.node.state.lock().resigned_term));
        let answer = self.node.call((self.id, &mut None), &call, PATIENCE).await;
        Ok(answer.map_err(|error| Unreachable::new(&error))?)
    }

    async fn full_snapshot(
        &mut self,
        vote: Vote,
        snapshot: Snapshot<Types>,
        cancel: impl Future<Output = ReplicationClosed> + Send + 'static,
        _: RPCOption,
    ) -> Result<SnapshotResponse<NodeId>, StreamingError<Types, Fatal<NodeId>>> {
        tokio::select! {
            biased;
            closed = cancel => Err(closed.into()),
            sent = transfer::send(&self.node, (self.id, self.addressee), vote, snapshot) => sent.map_err(|error| {
                tracing::debug!("cannot send node {} a checkpoint: {error}", self.id);
                Unreachable::new(&error).into()
            }),
        }
    }

    fn backoff(&self) -> Backoff {
        Backoff::new(std::iter::repeat(RETRY))
    }
}
