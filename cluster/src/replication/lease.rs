//! What a leader knows from its followers' answers.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::runtime::Instant;
use super::timing::lease_on;
use super::types::{Seat, Seating, UNMET};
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

#[derive(Clone, Copy)]
pub struct Answer {
    /// The follower's promise began after this.
    pub asked: Instant,
    pub promise: Duration,
    /// The last entry that it has on disk.
    pub index: u64,
}

impl Answers {
    pub fn note(&mut self, from: NodeId, answer: Answer) {
        let known = self.0.entry(from).or_insert(answer);
        let latest = if answer.asked >= known.asked { answer } else { *known };
        *known = Answer { index: known.index.max(answer.index), ..latest };
    }

    pub fn has_entry(&self, id: NodeId, index: u64) -> bool {
        self.0.get(&id).is_some_and(|answer| answer.index >= index)
    }

    /// Whether that node has answered a call that was made since then, and has the entry.
    pub fn has_confirmed(&self, id: NodeId, since: Instant, index: u64) -> bool {
        self.0.get(&id).is_some_and(|answer| answer.asked >= since && answer.index >= index)
    }

    /// A rival needs a majority of each set of voters. The leader ends its lease before it votes for one.
    pub fn lease(&self, leader: NodeId, seating: &Seating) -> Lease {
        let promise = |id: &NodeId| match self.0.get(id) {
            _ if *id == leader => Lease::Endless,
            Some(answer) => Lease::Until(answer.asked + lease_on(answer.promise)),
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
    use super::*;
    use crate::replication::{Member, Timing};

    const LEASE: Duration = Timing::DEFAULT.lease();

    fn answer(asked: Instant, index: u64) -> Answer {
        Answer { asked, promise: Timing::DEFAULT.promise(), index }
    }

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
        answers.note(2, answer(later, 0));
        answers.note(3, answer(start, 0));
        assert_eq!(answers.lease(1, &seating(&[&[1, 2, 3]])), Lease::Until(later + LEASE));
        assert_eq!(answers.lease(1, &seating(&[&[1, 2, 3, 4, 5]])), Lease::Until(start + LEASE));
        assert_eq!(answers.lease(1, &seating(&[&[1, 2], &[1, 3, 4]])), Lease::Until(start + LEASE));
    }

    #[test]
    fn a_lease_is_shorter_than_the_promise_that_the_follower_made() {
        let (mut answers, asked) = (Answers::default(), Instant::now());
        answers.note(2, Answer { promise: Duration::from_millis(510), ..answer(asked, 0) });
        assert_eq!(answers.lease(1, &seating(&[&[1, 2, 3]])), Lease::Until(asked + Duration::from_millis(450)));
    }

    #[test]
    fn each_durability_waits_for_its_own_nodes() {
        let (mut answers, seating) = (Answers::default(), seating(&[&[1, 2, 3]]));
        let met = |answers: &Answers, index| {
            [Durability::Majority, Durability::Standby, Durability::Site].map(|it| answers.meet(it, 1, &seating, index))
        };
        answers.note(3, answer(Instant::now(), 5));
        assert_eq!(met(&answers, 5), [true, false, false]);
        answers.note(2, answer(Instant::now(), 6));
        assert_eq!([met(&answers, 5), met(&answers, 6)], [[true, true, true], [true, true, false]]);
    }
}
