//! What a leader knows from its followers' answers.

use std::collections::{BTreeMap, BTreeSet};

use super::runtime::Instant;
use super::types::{LEASE, Seat, Seating, UNMET};
use super::{Durability, NodeId, Role};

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

/// Those that were given to one leader in one term.
#[derive(Default)]
pub struct Answers(BTreeMap<NodeId, Answer>);

struct Answer {
    /// The follower's promise began after this.
    asked: Instant,
    /// The last entry that it has on disk.
    index: u64,
}

impl Answers {
    pub fn note(&mut self, from: NodeId, asked: Instant, index: u64) {
        let answer = self.0.entry(from).or_insert(Answer { asked, index });
        (answer.asked, answer.index) = (answer.asked.max(asked), answer.index.max(index));
    }

    pub fn has_entry(&self, id: NodeId, index: u64) -> bool {
        self.0.get(&id).is_some_and(|answer| answer.index >= index)
    }

    /// A rival needs a majority of each set of voters. The leader ends its lease before it votes for one.
    pub fn lease(&self, leader: NodeId, seating: &Seating) -> Lease {
        let promise = |id: &NodeId| match self.0.get(id) {
            _ if *id == leader => Lease::Endless,
            Some(answer) => Lease::Until(answer.asked + LEASE),
            None => Lease::None,
        };
        let against = |voters: &BTreeSet<NodeId>| {
            let mut promises: Vec<Lease> = voters.iter().map(promise).collect();
            promises.sort_unstable();
            // When this one has run out, a majority's have.
            promises.get(voters.len() / 2).copied().unwrap_or(Lease::None)
        };
        seating.membership().get_joint_config().iter().map(against).min().unwrap_or(Lease::None)
    }

    /// Whether a committed entry is also where `durability` asks for it beyond a majority.
    pub fn meet(&self, durability: Durability, leader: NodeId, seating: &Seating, index: u64) -> bool {
        let home = seating.membership().get_node(&leader).map(|seat| &seat.member.site);
        let has_one = |is_wanted: &dyn Fn(&Seat) -> bool| {
            let seats = seating.nodes().filter(|(id, seat)| **id != leader && seat.incarnation != UNMET);
            let mut wanted = seats.filter(|(_, seat)| is_wanted(seat)).peekable();
            wanted.peek().is_none() || wanted.any(|(&id, _)| self.has_entry(id, index))
        };
        let has_standby = || has_one(&|seat| seat.member.role == Role::Voter && Some(&seat.member.site) == home);
        match durability {
            Durability::Disk | Durability::Majority => true,
            Durability::Standby => has_standby(),
            Durability::Site => has_standby() && has_one(&|seat| Some(&seat.member.site) != home),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::replication::Member;

    /// Node 3 is at another site.
    fn seating(configs: &[&[NodeId]]) -> Seating {
        let seat = |id| {
            let site = if id == 3 { "far" } else { "" }.into();
            (id, Seat { member: Member { site, ..Member::default() }, incarnation: 1 })
        };
        let seats: BTreeMap<_, _> = configs.concat().into_iter().map(seat).collect();
        let voters = configs.iter().map(|voters| voters.iter().copied().collect()).collect();
        Seating::new(None, openraft::Membership::new(voters, seats))
    }

    #[test]
    fn a_lease_lasts_until_a_majority_could_vote_for_another() {
        let (mut answers, start) = (Answers::default(), Instant::now());
        let later = start + Duration::from_secs(1);
        assert_eq!(answers.lease(1, &seating(&[&[1, 2]])), Lease::Endless);
        assert_eq!(answers.lease(1, &seating(&[&[1, 2, 3]])), Lease::None);
        answers.note(2, later, 0);
        answers.note(3, start, 0);
        assert_eq!(answers.lease(1, &seating(&[&[1, 2, 3]])), Lease::Until(later + LEASE));
        assert_eq!(answers.lease(1, &seating(&[&[1, 2, 3, 4, 5]])), Lease::Until(start + LEASE));
        assert_eq!(answers.lease(1, &seating(&[&[1, 2], &[1, 3, 4]])), Lease::Until(start + LEASE));
    }

    #[test]
    fn each_durability_waits_for_its_own_nodes() {
        let (mut answers, seating) = (Answers::default(), seating(&[&[1, 2, 3]]));
        let met = |answers: &Answers, index| {
            [Durability::Majority, Durability::Standby, Durability::Site].map(|it| answers.meet(it, 1, &seating, index))
        };
        answers.note(3, Instant::now(), 5);
        assert_eq!(met(&answers, 5), [true, false, false]);
        answers.note(2, Instant::now(), 6);
        assert_eq!([met(&answers, 5), met(&answers, 6)], [[true, true, true], [true, true, false]]);
    }
}
