//! A follower's promise not to help elect another leader, and how it votes once that is over.

use std::time::Duration;

use openraft::error::RaftError;
use openraft::raft::{AppendEntriesRequest, VoteRequest, VoteResponse};

use super::node::{Aside, Node};
use super::runtime::Instant;
use super::types::{Raft, Vote, log_id};
use super::{NodeId, Timing};

#[derive(Clone, Copy)]
pub struct Promise {
    /// That of the leader who counts on it.
    pub term: u64,
    pub until: Instant,
}

impl Promise {
    pub fn to(leader: Vote, length: Duration) -> Self {
        Self { term: leader.leader_id.term, until: Instant::now() + length }
    }
}

impl Node {
    /// What to promise a leader that asks for so long, or states nothing.
    pub fn promise_for(&self, asked: Option<Duration>) -> Duration {
        asked.unwrap_or(Timing::DEFAULT.promise()).min(self.options.timing.longest_promise())
    }

    /// A leader has called. From now on, it counts on this node not to stand against it for that long.
    pub fn hear(&self, leader: Vote, length: Duration) {
        if leader >= self.ledger.lock().vote() {
            let mut state = self.state.lock();
            state.promise = Some(Promise::to(leader, length));
            state.aside.take_if(|aside| *aside == Aside::ByOrder);
        }
    }

    /// The leader of that term has resigned, so neither it nor an earlier one counts on a promise.
    pub fn release(&self, resigned_term: u64) {
        self.state.lock().promise.take_if(|promise| promise.term <= resigned_term);
    }

    /// Answers a candidate. Raft has the request before anything is awaited, so no promise is made in between.
    pub async fn vote(
        &self,
        raft: &Raft,
        request: VoteRequest<NodeId>,
    ) -> Result<VoteResponse<NodeId>, RaftError<NodeId>> {
        let (own, last) = {
            let ledger = self.ledger.lock();
            (ledger.vote(), ledger.last().map(|slot| slot.id))
        };
        if self.state.lock().hears_leader() || request.last_log_id < last {
            return Ok(VoteResponse::new(own, last, false));
        }
        if own.is_committed() && own.leader_id.term < request.vote.leader_id.term {
            enter_term(raft, request.vote.leader_id.term).await?;
        }
        raft.vote(request).await
    }
}

/// Has Raft forget its leader, and go on to a later term in which it has voted for nobody.
///
/// openraft keeps a promise of its own, of one fixed length, that only this can end. It takes the term from any call to
/// append, and then refuses this one, which follows on from an entry that no log has.
pub async fn enter_term(raft: &Raft, term: u64) -> Result<(), RaftError<NodeId>> {
    let vote = Vote { leader_id: openraft::LeaderId { term, voted_for: None }, committed: false };
    let prev_log_id = Some(log_id(term, u64::MAX / 2));
    raft.append_entries(AppendEntriesRequest { vote, prev_log_id, leader_commit: None, entries: Vec::new() }).await?;
    Ok(())
}
