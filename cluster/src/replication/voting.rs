//! A follower's side of the leader lease: making promises, and voting once they have expired.

use std::time::Duration;

use openraft::error::RaftError;
use openraft::raft::{AppendEntriesRequest, VoteRequest, VoteResponse};

use super::lease::Promise;
use super::node::{Node, SteppedDown};
use super::options::NodeId;
use super::raft_types::Raft;
use super::timing::Timing;
use super::types::{LogIndex, Term, Vote, VoteExt, log_id};

impl Node {
    /// The length of the promise for a leader that asks for `asked`. A leader of 0.1.0 asks for nothing, and assumes
    /// the default.
    pub fn promise_for(&self, asked: Option<Duration>) -> Duration {
        asked.unwrap_or(Timing::DEFAULT.promise()).min(self.options.timing.longest_promise())
    }

    /// Records a call from a leader, and promises not to campaign or vote for `length`.
    pub fn renew_promise(&self, leader: Vote, length: Duration) {
        if leader >= self.log.lock().vote() {
            let mut state = self.state.lock();
            state.promise = Some(Promise::to(leader, length));
            state.stepped_down.take_if(|stepped_down| *stepped_down == SteppedDown::ByCommand);
        }
    }

    /// Cancels the promise if it was made in or before a term whose leader has resigned.
    pub fn release(&self, resigned_term: Term) {
        self.state.lock().promise.take_if(|promise| promise.term <= resigned_term);
    }

    /// Handles a vote request. It is queued for Raft before anything is awaited, so no promise can be made in between.
    pub async fn vote(
        &self,
        raft: &Raft,
        request: VoteRequest<NodeId>,
    ) -> Result<VoteResponse<NodeId>, RaftError<NodeId>> {
        let (own, last) = {
            let log = self.log.lock();
            (log.vote(), log.last().map(|info| info.id))
        };
        if self.state.lock().has_live_promise() || request.last_log_id < last {
            return Ok(VoteResponse::new(own, last, false));
        }
        if own.is_committed() && own.term() < request.vote.term() {
            enter_term(raft, request.vote.term()).await?;
        }
        raft.vote(request).await
    }
}

/// Makes Raft forget its leader and move to a later term, in which it has not voted.
///
/// openraft has a leader lease of its own, of fixed length, and this is the only way to end it. It adopts the term of
/// any AppendEntries call, and then rejects this one, whose previous entry is in no log.
pub async fn enter_term(raft: &Raft, term: Term) -> Result<(), RaftError<NodeId>> {
    let vote = Vote { leader_id: openraft::LeaderId { term: term.0, voted_for: None }, committed: false };
    let prev_log_id = Some(log_id(term, LogIndex(u64::MAX / 2)));
    raft.append_entries(AppendEntriesRequest { vote, prev_log_id, leader_commit: None, entries: Vec::new() }).await?;
    Ok(())
}
