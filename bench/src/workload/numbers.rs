//! Single numbers: 12 digits, in scattered order, 1% dense, with 64 routing numbers.

use super::shuffle::{Shuffle, pick};
use super::{DIGIT_PAIRS, Dn, ROUTING_NUMBERS, Rn, routing_number};

const LOWEST: u64 = 440_000_000_000;

/// One number in this many is in use.
const SPARSENESS: u64 = 100;

/// What to do with a number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Operation {
    /// Create a number, which must not exist
    Write,
    /// Look up a number, which must be as it was first written
    Read,
    /// Give a number another routing number
    Update,
    /// Remove a number, which must exist
    Delete,
}

/// An operation on a number, with the routing number that it sets or must find.
#[derive(Clone, Copy, Debug)]
pub struct NumberRequest {
    pub operation: Operation,
    pub dn: Dn,
    pub rn: Rn,
}

/// A population of numbers, drawn at random from a range 100 times its size.
///
/// Indexes beyond the population fill the next such range, so a run of any length keeps to the same density.
#[derive(Clone, Copy, Debug)]
pub struct Numbers {
    population: u64,
    shuffle: Shuffle,
}

impl Numbers {
    /// The largest population, and the largest first index, that leave room for a run within 12 digits.
    pub const MAX: u64 = 2_000_000_000;

    pub fn new(population: u64) -> Self {
        let population = population.clamp(1, Self::MAX);
        Self { population, shuffle: Shuffle::new(population * SPARSENESS) }
    }

    pub fn population(&self) -> u64 {
        self.population
    }

    /// Request `index` of a run of `operation`.
    ///
    /// Writes and deletes take the number of that index. Reads pick from the population at random, since reading in
    /// the order of writing would favour a server that allocates in order. Updates go round the population, with
    /// another routing number on each lap.
    #[inline]
    pub fn request(&self, operation: Operation, index: u64) -> NumberRequest {
        match operation {
            Operation::Write | Operation::Delete => self.revision(operation, index, 0),
            Operation::Read => self.revision(operation, pick(index, self.population), 0),
            Operation::Update => self.revision(operation, index % self.population, index / self.population + 1),
        }
    }

    /// `operation` on the number of `index`, with the routing number that it has after that many `updates`.
    #[inline]
    pub fn revision(&self, operation: Operation, index: u64, updates: u64) -> NumberRequest {
        // Reads are all within the population, and are spared the division.
        let position = if index < self.population { index } else { index % self.population };
        let number = LOWEST + (index - position) * SPARSENESS + self.shuffle.at(position);
        // Neighbours have unrelated routing numbers: the hard case for a server that compresses.
        NumberRequest { operation, dn: decimal(number), rn: routing_number(pick(number, ROUTING_NUMBERS) + updates) }
    }

    /// A number that lies amid the population, and that no write creates.
    #[inline]
    pub fn unknown(&self, index: u64) -> Dn {
        decimal(LOWEST + self.shuffle.at(self.population + pick(index, self.population * (SPARSENESS - 1))))
    }
}

#[inline]
fn decimal(mut number: u64) -> Dn {
    let mut digits = Dn::default();
    for pair in digits.rchunks_exact_mut(2) {
        pair.copy_from_slice(&DIGIT_PAIRS[(number % 100) as usize]);
        number /= 100;
    }
    digits
}

#[cfg(test)]
mod tests {
    use std::collections::{BTreeMap, BTreeSet};

    use super::*;

    fn written(numbers: Numbers, indexes: std::ops::Range<u64>) -> BTreeMap<Dn, Rn> {
        indexes.map(|index| numbers.request(Operation::Write, index)).map(|write| (write.dn, write.rn)).collect()
    }

    #[test]
    fn each_population_fills_a_hundredth_of_its_own_range() {
        let second = written(Numbers::new(1000), 1000..2000);
        assert_eq!(second.len(), 1000);
        assert!(second.keys().all(|dn| dn.starts_with(b"4400001")));
        assert_eq!(second.values().collect::<BTreeSet<_>>().len(), 64);
    }

    #[test]
    fn writes_come_in_no_order() {
        let dn = |index| Numbers::new(1000).request(Operation::Write, index).dn;
        let rises = (1..1000).filter(|&index| dn(index - 1) < dn(index)).count();
        assert!((450..550).contains(&rises), "{rises}");
    }

    #[test]
    fn reads_expect_what_was_written() {
        let numbers = Numbers::new(100);
        let stored = written(numbers, 0..100);
        for read in (0..1000).map(|index| numbers.request(Operation::Read, index)) {
            assert_eq!(stored.get(&read.dn), Some(&read.rn));
        }
    }

    #[test]
    fn unknown_numbers_are_never_written() {
        let numbers = Numbers::new(100);
        let stored = written(numbers, 0..300);
        assert!((0..50_000).all(|index| !stored.contains_key(&numbers.unknown(index))));
    }

    #[test]
    fn every_update_changes_something() {
        let numbers = Numbers::new(10);
        let mut stored = written(numbers, 0..10);
        for update in (0..1000).map(|index| numbers.request(Operation::Update, index)) {
            assert_ne!(stored.insert(update.dn, update.rn).unwrap(), update.rn);
        }
    }
}
