//! The order in which transactions get one shard's keys.
//!
//! Claims are granted first come, first served, key by key. Every shard hears of any two claims in the same order,
//! so waiting can't go round in a circle.

use std::collections::hash_map::Entry;

use foldhash::HashMap;
use slab::Slab;
use smallvec::SmallVec;

use crate::Key;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Mode {
    Read,
    Write,
    /// The whole shard.
    Whole,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Ticket(u32);

struct Claim<T> {
    /// How many earlier claims must be released first.
    blockers: u32,
    successors: Vec<Ticket>,
    /// What to hand back when the claim is granted.
    waiter: Option<T>,
}

/// The latest claim to write a key, and the claims to read it since.
#[derive(Default)]
struct Latest {
    writer: Option<Ticket>,
    readers: SmallVec<[Ticket; 4]>,
}

pub(crate) struct Locks<T> {
    claims: Slab<Claim<T>>,
    keys: HashMap<Key, Latest>,
    latest_whole: Option<Ticket>,
}

impl<T> Default for Locks<T> {
    fn default() -> Self {
        Self { claims: Slab::new(), keys: HashMap::default(), latest_whole: None }
    }
}

impl<T> Locks<T> {
    /// Whether a claim on these keys would be granted at once.
    pub fn are_free(&self, mode: Mode, keys: &[Key]) -> bool {
        let is_free = |key| self.keys.get(key).is_none_or(|latest| mode == Mode::Read && latest.writer.is_none());
        self.latest_whole.is_none() && keys.iter().all(is_free)
    }

    /// Queues a claim on distinct keys. If nothing is in its way it is granted; otherwise call [`Self::wait`].
    pub fn claim(&mut self, mode: Mode, keys: impl Iterator<Item = Key>) -> (Ticket, bool) {
        let ticket = Ticket(self.claims.vacant_key() as u32);
        let mut blockers = 0;
        let mut follow = |earlier: &mut Claim<T>| {
            if earlier.successors.last() != Some(&ticket) {
                earlier.successors.push(ticket);
                blockers += 1;
            }
        };
        if mode == Mode::Whole {
            self.claims.iter_mut().for_each(|(_, earlier)| follow(earlier));
            self.latest_whole = Some(ticket);
        } else {
            let mut follow = |earlier: Ticket| follow(&mut self.claims[earlier.0 as usize]);
            self.latest_whole.into_iter().for_each(&mut follow);
            for key in keys {
                let latest = self.keys.entry(key).or_default();
                latest.writer.into_iter().for_each(&mut follow);
                if mode == Mode::Write {
                    latest.readers.drain(..).for_each(&mut follow);
                    latest.writer = Some(ticket);
                } else {
                    latest.readers.push(ticket);
                }
            }
        }
        self.claims.insert(Claim { blockers, successors: Vec::new(), waiter: None });
        (ticket, blockers == 0)
    }

    pub fn wait(&mut self, ticket: Ticket, waiter: T) {
        self.claims[ticket.0 as usize].waiter = Some(waiter);
    }

    /// Ends a granted claim on `keys`, and returns the claims that this grants.
    pub fn release(&mut self, ticket: Ticket, keys: impl Iterator<Item = Key>) -> Vec<(Ticket, T)> {
        self.latest_whole.take_if(|whole| *whole == ticket);
        for key in keys {
            if let Entry::Occupied(mut entry) = self.keys.entry(key) {
                let latest = entry.get_mut();
                latest.writer.take_if(|writer| *writer == ticket);
                latest.readers.retain(|reader| *reader != ticket);
                if latest.writer.is_none() && latest.readers.is_empty() {
                    entry.remove();
                }
            }
        }
        let successors = self.claims.remove(ticket.0 as usize).successors;
        let granted = |next: Ticket| {
            let claim = &mut self.claims[next.0 as usize];
            claim.blockers -= 1;
            claim.waiter.take_if(|_| claim.blockers == 0).map(|waiter| (next, waiter))
        };
        successors.into_iter().filter_map(granted).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::TableId;

    struct Live {
        ticket: Ticket,
        mode: Mode,
        keys: Vec<Key>,
        is_granted: bool,
    }

    fn conflict(a: &Live, b: &Live) -> bool {
        let either = |mode| a.mode == mode || b.mode == mode;
        either(Mode::Whole) || (either(Mode::Write) && a.keys.iter().any(|key| b.keys.contains(key)))
    }

    #[test]
    fn a_claim_is_granted_exactly_when_no_earlier_one_conflicts() {
        let mut random = fastrand::Rng::with_seed(1);
        let (mut locks, mut live) = (Locks::default(), Vec::<Live>::new());
        for step in 0..20_000 {
            if live.is_empty() || (live.len() < 12 && step < 19_000 && random.bool()) {
                let mode = [Mode::Whole, Mode::Read, Mode::Write][random.usize(..15).div_ceil(7)];
                let ids = (0..10).filter(|_| mode != Mode::Whole && random.u8(..5) == 0);
                let keys: Vec<Key> = ids.map(|id| TableId(1).key(id)).collect();
                let were_free = locks.are_free(mode, &keys);
                let (ticket, is_granted) = locks.claim(mode, keys.iter().copied());
                assert!(is_granted || !were_free || mode == Mode::Whole);
                if !is_granted {
                    locks.wait(ticket, ());
                }
                live.push(Live { ticket, mode, keys, is_granted });
            } else {
                let granted: Vec<usize> = (0..live.len()).filter(|&at| live[at].is_granted).collect();
                let done = live.remove(granted[random.usize(..granted.len())]);
                for (ticket, ()) in locks.release(done.ticket, done.keys.into_iter()) {
                    live.iter_mut().find(|claim| claim.ticket == ticket).unwrap().is_granted = true;
                }
            }
            for (at, claim) in live.iter().enumerate() {
                assert_eq!(claim.is_granted, !live[..at].iter().any(|earlier| conflict(earlier, claim)));
            }
            assert!(!live.is_empty() || locks.keys.is_empty());
        }
    }
}
