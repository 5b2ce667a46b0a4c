//! When to campaign.
//!
//! A node starts an election only once a majority reports having no leader and no longer log. This does the job of
//! Raft's pre-vote: a partitioned node does not inflate its term and depose a healthy leader when it returns. Nor does
//! a node that can't win keep spending its vote on itself, when a better candidate needs it.
//!
//! A new election aborts the one in progress. So each gets a timeout that is estimated from this node's disk and links,
//! and that doubles after each failed election. A report tells of another node's election sooner than its request for a
//! vote, which may have to dial first. So two nodes seldom campaign in the same term.

use std::cmp::Reverse;
use std::time::Duration;

use crate::replication::node::Node;
use crate::replication::peers::Report;
use crate::replication::runtime::{Instant, random_u64};
use crate::replication::types::{LogIdExt, Term, Vote, VoteExt};
use crate::replication::voting::enter_term;

/// Caps on the measurements, since one stall says little about the next write or call.
const LONGEST_VOTE_WRITE: Duration = Duration::from_secs(1);
const LONGEST_ROUND_TRIP: Duration = Duration::from_millis(500);
const MAX_DOUBLINGS: u32 = 4;
/// The longest backoff, before jitter. It bounds the outage that remains once the cause of many failed elections has
/// gone.
const MAX_BACK_OFF: Duration = Duration::from_secs(12);

#[derive(Default)]
pub struct Candidacy {
    /// Since when the conditions for campaigning have held.
    since: Option<Instant>,
    /// This node's vote when it was last checked.
    vote: Option<Vote>,
    /// How many elections this node has taken part in since it last knew of an active node.
    elections: u32,
    /// The last election may still succeed until this time.
    not_before: Option<Instant>,
    /// The highest term that another voter reports.
    reported_term: Term,
}

impl Candidacy {
    pub async fn consider(&mut self, node: &Node) {
        self.watch_votes(node);
        let is_behind = self.watch_reports(node);
        let Some((rank, raft)) = rank(node).zip(node.raft()) else {
            self.since = None;
            return;
        };
        let since = *self.since.get_or_insert_with(Instant::now);
        let start = self.not_before.map_or(since, |not_before| not_before.max(since));
        // The node with the longest log campaigns first, and each further one an election timeout later.
        if Instant::now() < start + election_time(node) * rank {
            return;
        }
        if is_behind {
            // The others may have voted already in every term up to that one.
            _ = enter_term(&raft, self.reported_term).await;
        } else {
            self.back_off(node);
            // Nothing is awaited between checking the promise and this, so no new promise can have been made.
            _ = raft.trigger().elect().await;
        }
    }

    /// Leaves time for an election that only a report has told of. Returns whether this node's term is behind.
    fn watch_reports(&mut self, node: &Node) -> bool {
        let (own_term, membership) = {
            let log = node.log.lock();
            (log.vote().term(), log.membership())
        };
        let highest = {
            let peers = node.peers.lock();
            let term_of = |id| Some(peers.healthy_member(id, &membership)?.details()?.term);
            membership.voter_ids().filter_map(term_of).max().unwrap_or_default()
        };
        if highest > own_term.max(self.reported_term) {
            self.not_before = self.not_before.max(Some(Instant::now() + election_time(node)));
        }
        self.reported_term = highest;
        highest > own_term
    }

    /// Starts the backoff when a vote reaches the disk, whether it is for this node or another.
    fn watch_votes(&mut self, node: &Node) {
        let (vote, last) = {
            let log = node.log.lock();
            (log.vote(), log.last().map(|info| info.id))
        };
        if vote.leader_id.voted_for.is_none() {
            return;
        }
        // The vote that bootstraps an epoch is no election: it has the term of the epoch's first entry.
        let is_election = !vote.is_committed() && last.is_none_or(|last| last.term() < vote.term());
        if let Some(before) = self.vote.replace(vote).filter(|&before| is_election && before != vote) {
            self.elections += u32::from(before.term() != vote.term());
            self.back_off(node);
        }
        let is_active = |id| node.peers.lock().fresh(id).is_some_and(|report| report.is_active);
        if !is_election && (node.replica.engine.is_active() || node.leader().is_some_and(is_active)) {
            (self.elections, self.not_before) = (0, None);
        }
    }

    fn back_off(&mut self, node: &Node) {
        self.not_before = Some(Instant::now() + back_off(election_time(node), self.elections, random_u64()));
    }
}

/// The backoff after this many elections. Up to half is added as jitter, to separate competing candidates.
fn back_off(election_time: Duration, elections: u32, random: u64) -> Duration {
    let doublings = elections.saturating_sub(1).min(MAX_DOUBLINGS);
    let wait = (election_time * (1 << doublings)).min(MAX_BACK_OFF);
    wait + wait * (random % 500) as u32 / 1000
}

/// The estimated time from a candidate's vote until all nodes have heard from the winner. It covers a voter and then
/// the winner writing their votes, the winner writing an entry, and dialling and using a link.
pub fn election_time(node: &Node) -> Duration {
    let vote_write = node.state.lock().vote_write_time.min(LONGEST_VOTE_WRITE);
    node.options.timing.election() + 3 * vote_write + 6 * round_trip(node)
}

pub fn round_trip(node: &Node) -> Duration {
    node.peers.lock().longest_round_trip().min(LONGEST_ROUND_TRIP)
}

/// How many nodes should campaign before this one. `None` if it should not campaign.
fn rank(node: &Node) -> Option<u32> {
    let (own, membership) = (node.report(), node.log.lock().membership());
    // Its uncommitted writes from an earlier term must be rolled back before it can lead again.
    let is_free = own.may_campaign && !own.has_leader && node.state.lock().active_as.is_none();
    let (vote, peers) = (node.log.lock().vote(), node.peers.lock());
    let would_vote = |report: &Report| !report.has_leader && report.can_vote() && report.last_entry <= own.last_entry;
    if !is_free || !peers.has_majority(node.id, &membership, would_vote) {
        return None;
    }
    // A follower that still has a leader counts, as its promise is about to expire. The lost leader's last report does
    // not.
    let candidates = membership.voter_ids().filter_map(|id| Some((id, peers.healthy_member(id, &membership)?)));
    let candidates =
        candidates.filter(|(id, it)| it.may_campaign && !(it.has_leader && vote.leader_id.voted_for == Some(*id)));
    let priority = |id, report: &Report| (report.last_entry, !report.is_disk_full(), Reverse(id));
    Some(candidates.filter(|(id, it)| priority(*id, it) > priority(node.id, &own)).count() as u32)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_wait_doubles_up_to_a_limit_and_has_jitter() {
        let wait = |elections, random| back_off(Duration::from_secs(1), elections, random).as_millis();
        assert_eq!([1, 2, 3, 4, 5, u32::MAX].map(|count| wait(count, 0)), [1000, 2000, 4000, 8000, 12_000, 12_000]);
        assert_eq!([250, 499, 500].map(|random| wait(2, random)), [2500, 2998, 2000]);
    }
}
