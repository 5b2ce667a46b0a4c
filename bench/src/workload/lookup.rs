//! The network's questions, which are often about a number that nobody has provisioned.

use super::{Dn, NumberRequest, Numbers, Operation, Profile};

#[derive(Clone, Copy, Debug)]
pub enum Lookup<T> {
    /// With the record that the answer must show.
    Known(T),
    Unknown(Dn),
}

impl Lookup<NumberRequest> {
    #[inline]
    pub fn number(numbers: Numbers, index: u64) -> Self {
        Self::Known(numbers.request(Operation::Read, index))
    }
}

impl Lookup<Dn> {
    #[inline]
    pub fn handset(numbers: Numbers, index: u64) -> Self {
        Self::Known(numbers.request(Operation::Read, index).dn)
    }
}

impl Lookup<Profile> {
    #[inline]
    pub fn profile(numbers: Numbers, index: u64) -> Self {
        Self::Known(Profile::any(numbers, index))
    }
}

impl<T> Lookup<T> {
    /// Replaces every third lookup with one that finds nothing.
    #[inline]
    pub fn or_miss(self, numbers: Numbers, index: u64) -> Self {
        if index.is_multiple_of(3) { Self::Unknown(numbers.unknown(index)) } else { self }
    }
}
