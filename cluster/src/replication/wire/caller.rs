//! The calls that this node makes, for Raft and for its roll.

use std::sync::Arc;
use std::time::Duration;

use openraft::error::{Fatal, RPCError, RaftError, ReplicationClosed, StreamingError, Unreachable};
use openraft::network::{Backoff, RPCOption};
use openraft::raft::{AppendEntriesRequest, AppendEntriesResponse, SnapshotResponse, VoteRequest, VoteResponse};
use openraft::{RaftNetwork, RaftNetworkFactory, Snapshot};

use super::{Addressee, Call, CallError, Trailing, transfer};
use crate::link::Link;
use crate::replication::lease::Answer;
use crate::replication::node::Node;
use crate::replication::runtime::{Instant, JoinHandle, resolve, sleep, spawn};
use crate::replication::types::{LogId, Seat, Types, Vote, batch_of};
use crate::replication::{NodeId, Timing};

/// For an answer. A call gets a further microsecond for each byte of records in it.
const PATIENCE: Duration = Duration::from_secs(3);
const RETRY: Duration = Duration::from_millis(100);

type Failure = RPCError<NodeId, Seat, RaftError<NodeId>>;
type Appended = AppendEntriesResponse<NodeId>;

/// Asks a member for its report, again and again.
pub async fn follow(node: Arc<Node>, id: NodeId) {
    let (mut link, mut socket) = (None, None);
    loop {
        let is_new = link.is_none();
        match node.call((id, &mut link), &Call::Report, PATIENCE).await {
            Ok(report) => {
                if let Some(address) = node.address_of(id).filter(|_| is_new) {
                    socket = resolve(address).await;
                }
                node.roll.lock().hear(id, report, socket);
            }
            Err(error) => node.roll.lock().miss(id, error.to_string()),
        }
        sleep(node.options.timing.report_period()).await;
    }
}

pub struct Network(pub Arc<Node>);

impl RaftNetworkFactory<Types> for Network {
    type Network = Caller;

    async fn new_client(&mut self, id: NodeId, seat: &Seat) -> Caller {
        let addressee = Addressee { epoch_id: self.0.ledger.lock().lineage.epoch_id(), incarnation: seat.incarnation };
        Caller { node: self.0.clone(), id, addressee, link: None, under_way: None }
    }
}

pub struct Caller {
    node: Arc<Node>,
    id: NodeId,
    addressee: Addressee,
    link: Option<Link>,
    under_way: Option<Append>,
}

/// openraft gives a call one heartbeat's time, which a far site or a large batch can't keep to. So the call goes on by
/// itself, and the retry takes up its answer.
struct Append {
    after: Option<LogId>,
    last: Option<LogId>,
    task: JoinHandle<(Option<Link>, Result<Appended, CallError>)>,
}

impl Caller {
    fn start_append(&mut self, request: AppendEntriesRequest<Types>) {
        let (vote, after, last) = (request.vote, request.prev_log_id, last_of(&request));
        let bytes: usize = request.entries.iter().filter_map(batch_of).map(|batch| batch.bytes.len()).sum();
        let patience = PATIENCE + Duration::from_micros(bytes as u64);
        let (node, id, mut link) = (self.node.clone(), self.id, self.link.take());
        let call = Call::Append(self.addressee, request, Trailing(Some(node.options.timing.promise())));
        let task = spawn(async move {
            let asked = Instant::now();
            let answer = node.call((id, &mut link), &call, patience).await;
            let answer = answer.map(|(appended, Trailing(promise))| {
                let promise = promise.unwrap_or(Timing::DEFAULT.promise()).min(node.options.timing.promise());
                let note = |index| node.note_answer(id, vote, Answer { asked, promise, index });
                match appended {
                    Appended::Success => note(last.map_or(0, |last| last.index)),
                    Appended::Conflict => note(0),
                    _ => {}
                }
                appended
            });
            (link, answer)
        });
        self.under_way = Some(Append { after, last, task });
    }

    /// The answer to the call under way, if that asked for no more than `after..=last`.
    async fn finish_append(
        &mut self,
        after: Option<LogId>,
        last: Option<LogId>,
    ) -> Option<Result<Appended, CallError>> {
        let outcome = (&mut self.under_way.as_mut()?.task).await;
        let (earlier, (link, answer)) = (self.under_way.take()?, outcome.ok()?);
        self.link = link;
        match answer {
            _ if earlier.after != after || earlier.last > last => None,
            Ok(Appended::Success) if earlier.last == last => Some(answer),
            Ok(Appended::Success) if earlier.last == after => None,
            Ok(Appended::Success) => Some(Ok(Appended::PartialSuccess(earlier.last))),
            answer => Some(answer),
        }
    }
}

fn last_of(request: &AppendEntriesRequest<Types>) -> Option<LogId> {
    request.entries.last().map(|entry| entry.log_id).or(request.prev_log_id)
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
        let answer = self.node.call((self.id, &mut self.link), &Call::Vote(self.addressee, request), PATIENCE).await;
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
