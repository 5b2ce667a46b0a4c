//! The leader lease, and the followers' acknowledgements that it rests on.
//!
//! With each acknowledgement a follower makes a *promise*: for a stated time, it will neither campaign nor vote. While
//! enough promises hold, no other node can be elected, so the leader may serve reads without a round trip.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::options::{Durability, NodeId, Role};
use super::runtime::Instant;
use super::timing::lease_on;
use super::types::{LogIndex, Member, Membership, MembershipExt, Term, UNKNOWN_INCARNATION, Vote, VoteExt};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Lease {
    None,
    Until(Instant),
    /// No election can be won without this node's vote.
    Endless,
}

impl Lease {
    pub fn holds(self) -> bool {
        self > Self::Until(Instant::now())
    }
}

/// The latest acknowledgement from each follower, to one leader in one term.
#[derive(Default)]
pub struct Acks(BTreeMap<NodeId, Ack>);

#[derive(Clone, Copy)]
pub struct Ack {
    /// When the call was sent. The follower's promise began after this.
    pub sent: Instant,
    pub promise: Duration,
    /// The last entry that it has on disk.
    pub index: LogIndex,
}

impl Acks {
    pub fn record(&mut self, from: NodeId, ack: Ack) {
        let known = self.0.entry(from).or_insert(ack);
        let latest = if ack.sent >= known.sent { ack } else { *known };
        *known = Ack { index: known.index.max(ack.index), ..latest };
    }

    pub fn has_entry(&self, id: NodeId, index: LogIndex) -> bool {
        self.0.get(&id).is_some_and(|ack| ack.index >= index)
    }

    /// Whether that node has acknowledged a call that was sent at or after `since`, and has the entry.
    pub fn has_confirmed(&self, id: NodeId, since: Instant, index: LogIndex) -> bool {
        self.0.get(&id).is_some_and(|ack| ack.sent >= since && ack.index >= index)
    }

    /// Computes the lease. Another candidate needs a majority of each voter set. The leader counts its own promise as
    /// endless, because it ends its lease before it votes for another node.
    pub fn lease(&self, leader: NodeId, membership: &Membership) -> Lease {
        let promise = |id: &NodeId| match self.0.get(id) {
            _ if *id == leader => Lease::Endless,
            Some(ack) => Lease::Until(ack.sent + lease_on(ack.promise)),
            None => Lease::None,
        };
        let lease_under = |voters: &BTreeSet<NodeId>| {
            let mut promises: Vec<Lease> = voters.iter().map(promise).collect();
            promises.sort_unstable();
            // Once this promise has expired, so have those of a majority.
            promises.get(voters.len() / 2).copied().unwrap_or(Lease::None)
        };
        membership.voter_sets().iter().map(lease_under).min().unwrap_or(Lease::None)
    }

    /// Whether a committed entry is also on the disks that `durability` requires beyond a majority.
    pub fn satisfy(&self, durability: Durability, leader: NodeId, membership: &Membership, index: LogIndex) -> bool {
        let own_site = membership.member(&leader).map(|member| &member.config.site);
        let has_one = |is_wanted: &dyn Fn(&Member) -> bool| {
            let members =
                membership.nodes().filter(|(id, member)| **id != leader && member.incarnation != UNKNOWN_INCARNATION);
            let mut wanted = members.filter(|(_, member)| is_wanted(member)).peekable();
            wanted.peek().is_none() || wanted.any(|(&id, _)| self.has_entry(id, index))
        };
        let has_standby =
            || has_one(&|member| member.config.role == Role::Voter && Some(&member.config.site) == own_site);
        match durability {
            Durability::Disk | Durability::Majority => true,
            Durability::Standby => has_standby(),
            Durability::Site => has_standby() && has_one(&|member| Some(&member.config.site) != own_site),
        }
    }
}

#[derive(Clone, Copy)]
pub struct Promise {
    /// The term of the leader that relies on it.
    pub term: Term,
    pub until: Instant,
}

impl Promise {
    pub fn to(leader: Vote, length: Duration) -> Self {
        Self { term: leader.term(), until: Instant::now() + length }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::replication::{MemberConfig, Timing};

    const LEASE: Duration = Timing::DEFAULT.lease();

    fn ack(sent: Instant, index: u64) -> Ack {
        Ack { sent, promise: Timing::DEFAULT.promise(), index: LogIndex(index) }
    }

    /// Node 3 is at another site.
    fn membership(configs: &[&[NodeId]]) -> Membership {
        let member = |id| {
            let site = if id == 3 { "far" } else { "" }.into();
            (id, Member { config: MemberConfig { site, ..MemberConfig::default() }, incarnation: 1 })
        };
        let members: BTreeMap<_, _> = configs.concat().into_iter().map(member).collect();
        let voters = configs.iter().map(|voters| voters.iter().copied().collect()).collect();
        Membership::new(None, openraft::Membership::new(voters, members))
    }

    #[test]
    fn a_lease_lasts_until_a_majority_could_vote_for_another() {
        let (mut acks, start) = (Acks::default(), Instant::now());
        let later = start + Duration::from_secs(1);
        assert_eq!(acks.lease(1, &membership(&[&[1, 2]])), Lease::Endless);
        assert_eq!(acks.lease(1, &membership(&[&[1, 2, 3]])), Lease::None);
        acks.record(2, ack(later, 0));
        acks.record(3, ack(start, 0));
        assert_eq!(acks.lease(1, &membership(&[&[1, 2, 3]])), Lease::Until(later + LEASE));
        assert_eq!(acks.lease(1, &membership(&[&[1, 2, 3, 4, 5]])), Lease::Until(start + LEASE));
        assert_eq!(acks.lease(1, &membership(&[&[1, 2], &[1, 3, 4]])), Lease::Until(start + LEASE));
    }

    #[test]
    fn a_lease_is_shorter_than_the_promise_that_the_follower_made() {
        let (mut acks, sent) = (Acks::default(), Instant::now());
        acks.record(2, Ack { promise: Duration::from_millis(510), ..ack(sent, 0) });
        assert_eq!(acks.lease(1, &membership(&[&[1, 2, 3]])), Lease::Until(sent + Duration::from_millis(450)));
    }

    #[test]
    fn each_durability_waits_for_its_own_nodes() {
        let (mut acks, membership) = (Acks::default(), membership(&[&[1, 2, 3]]));
        let met = |acks: &Acks, index| {
            [Durability::Majority, Durability::Standby, Durability::Site]
                .map(|it| acks.satisfy(it, 1, &membership, LogIndex(index)))
        };
        acks.record(3, ack(Instant::now(), 5));
        assert_eq!(met(&acks, 5), [true, false, false]);
        acks.record(2, ack(Instant::now(), 6));
        assert_eq!([met(&acks, 5), met(&acks, 6)], [[true, true, true], [true, true, false]]);
    }
}
