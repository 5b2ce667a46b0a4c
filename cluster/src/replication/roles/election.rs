//! When to stand for election.
//!
//! A node asks Raft to hold an election only once a majority says that it has no leader and no longer log. So one that
//! is cut off does not run its term up, and depose a sound leader when it returns. Nor does one that can't win keep using
//! up its vote, which the one that could win needs.
//!
//! A new election ends the one under way. So each is given the time that this node's disk and links suggest, and twice
//! as long after one that came to nothing.

use std::cmp::Reverse;
use std::time::Duration;

use crate::replication::node::Node;
use crate::replication::roll::Report;
use crate::replication::runtime::{Instant, random_u64};
use crate::replication::types::Vote;

/// One stall says little about the next write or call, so a measurement counts for no more than these.
const LONGEST_VOTE_WRITE: Duration = Duration::from_secs(1);
const LONGEST_ROUND_TRIP: Duration = Duration::from_millis(500);
const MAX_DOUBLINGS: u32 = 4;
/// Before jitter. It bounds the outage that follows when the cause of many failed elections has gone.
const MAX_BACK_OFF: Duration = Duration::from_secs(12);

#[derive(Default)]
pub struct Candidacy {
    /// Since when an election has been called for.
    since: Option<Instant>,
    /// As it was last seen.
    vote: Option<Vote>,
    /// Those that this node has taken part in since it last knew of an active node.
    elections: u32,
    /// Until then, the last of those may yet succeed.
    not_before: Option<Instant>,
}

impl Candidacy {
    pub async fn consider(&mut self, node: &Node) {
        self.follow_votes(node);
        let Some((rank, raft)) = rank(node).zip(node.raft()) else {
            self.since = None;
            return;
        };
        let since = *self.since.get_or_insert_with(Instant::now);
        let start = self.not_before.map_or(since, |not_before| not_before.max(since));
        // The node with the longest log stands first, and each further one when the one before has had its time.
        if start + election_time(node) * rank <= Instant::now() {
            self.back_off(node);
            // Nothing is awaited between the look at its promise and this.
            _ = raft.trigger().elect().await;
        }
    }

    /// Backs off from the moment that a vote is on disk, be it for this node or another.
    fn follow_votes(&mut self, node: &Node) {
        let (vote, last) = {
            let ledger = node.ledger.lock();
            (ledger.vote(), ledger.last().map(|slot| slot.id))
        };
        // The vote that founds an epoch has the term of its first entry.
        let is_election = !vote.is_committed() && last.is_none_or(|last| last.leader_id.term < vote.leader_id.term);
        if let Some(before) = self.vote.replace(vote).filter(|&before| is_election && before != vote) {
            self.elections += u32::from(before.leader_id.term != vote.leader_id.term);
            self.back_off(node);
        }
        let is_active = |id| node.roll.lock().fresh(id).is_some_and(|report| report.is_active);
        if !is_election && (node.replica.engine.is_active() || node.leader().is_some_and(is_active)) {
            (self.elections, self.not_before) = (0, None);
        }
    }

    fn back_off(&mut self, node: &Node) {
        self.not_before = Some(Instant::now() + back_off(election_time(node), self.elections, random_u64()));
    }
}

/// How long to wait after the last of so many elections. Up to half is added at random, which parts two rivals.
fn back_off(election_time: Duration, elections: u32, random: u64) -> Duration {
    let doublings = elections.saturating_sub(1).min(MAX_DOUBLINGS);
    let wait = (election_time * (1 << doublings)).min(MAX_BACK_OFF);
    wait + wait * (random % 500) as u32 / 1000
}

/// From one node's vote until all have heard from the winner. Meanwhile a voter and then the winner write their votes,
/// the winner writes an entry, and a link is dialled and used.
pub fn election_time(node: &Node) -> Duration {
    let vote_write = node.state.lock().vote_write_time.min(LONGEST_VOTE_WRITE);
    let round_trip = node.roll.lock().longest_round_trip().min(LONGEST_ROUND_TRIP);
    node.options.timing.election() + 3 * vote_write + 6 * round_trip
}

/// How many are to stand before this node, if it is to stand at all.
fn rank(node: &Node) -> Option<u32> {
    let (own, seating) = (node.report(), node.ledger.lock().seating());
    // What it ran as the leader of an earlier term must be gone before it can lead another.
    let is_free = own.may_stand && !own.has_leader && node.state.lock().active_as.is_none();
    let (vote, roll) = (node.ledger.lock().vote(), node.roll.lock());
    let would_vote = |report: &Report| !report.has_leader && report.can_vote() && report.last_entry <= own.last_entry;
    if !is_free || !roll.has_majority(node.id, &seating, would_vote) {
        return None;
    }
    // A follower that still has a leader will be free in a moment. The lost leader's last word no longer counts.
    let rivals = seating.voter_ids().filter_map(|id| Some((id, roll.seated(id, &seating)?)));
    let rivals = rivals.filter(|(id, it)| it.may_stand && !(it.has_leader && vote.leader_id.voted_for == Some(*id)));
    let merit = |id, report: &Report| (report.last_entry, !report.is_disk_full(), Reverse(id));
    Some(rivals.filter(|(id, it)| merit(*id, it) > merit(node.id, &own)).count() as u32)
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
