//! Subscriber profiles: two keys and three fields, none of which can be told from another.

use super::shuffle::pick;
use super::{Dn, Numbers, Operation, Rn};

const TIERS: [[u8; 6]; 4] = [*b"Bronze", *b"Silver", *b"Golden", *b"Family"];

#[derive(Clone, Copy, Debug)]
pub struct Profile {
    pub msisdn: Dn,
    /// What follows the IMSI's country code.
    pub imsi_tail: Dn,
    /// From 10 to 28, so that every request has one length.
    pub billing_day: [u8; 2],
    pub tier: [u8; 6],
    /// Which of 64 passes is the entitlement.
    pub pass: Rn,
}

impl Profile {
    /// Both keys come in scattered order, and are 1% dense.
    #[inline]
    pub fn new(numbers: Numbers, index: u64) -> Self {
        let position = index % numbers.population();
        let mirrored = index - position + (numbers.population() - 1 - position);
        let (first, second) = (numbers.request(Operation::Write, index), numbers.request(Operation::Write, mirrored));
        let choice = pick(index, 19 * TIERS.len() as u64) as usize;
        let (billing_day, tier) = (super::DIGIT_PAIRS[10 + choice / TIERS.len()], TIERS[choice % TIERS.len()]);
        Self { msisdn: first.dn, imsi_tail: second.dn, billing_day, tier, pass: first.rn }
    }

    /// The profile that read `index` picks from the population.
    #[inline]
    pub fn any(numbers: Numbers, index: u64) -> Self {
        Self::new(numbers, pick(index, numbers.population()))
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn no_key_comes_twice_even_beyond_the_population() {
        let profiles: Vec<_> = (0..3000).map(|index| Profile::new(Numbers::new(1000), index)).collect();
        assert_eq!(profiles.iter().map(|profile| profile.msisdn).collect::<BTreeSet<_>>().len(), 3000);
        assert_eq!(profiles.iter().map(|profile| profile.imsi_tail).collect::<BTreeSet<_>>().len(), 3000);
    }
}
