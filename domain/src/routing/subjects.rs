//! The addresses or NAIs that a request applies to.

use std::ops::RangeInclusive;

use arrayvec::ArrayString;
use smallvec::SmallVec;

use super::{Host, User};
use crate::Digits;

/// The most addresses or NAIs in one request.
pub const MAX_SUBJECTS: usize = 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AddressKind {
    Imsi,
    Msisdn,
}

impl AddressKind {
    pub fn lengths(self) -> RangeInclusive<usize> {
        match self {
            Self::Imsi => 10..=15,
            Self::Msisdn => 8..=15,
        }
    }
}

/// An IMSI or an MSISDN.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Address {
    pub(super) kind: AddressKind,
    pub(super) digits: Digits,
}

impl Address {
    /// `None` unless `text` is as many decimal digits as the kind may have.
    #[inline]
    pub fn parse(kind: AddressKind, text: &str) -> Option<Self> {
        let is_valid = kind.lengths().contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_digit());
        Some(Self { kind, digits: Digits::parse(text.as_bytes()).filter(|_| is_valid)? })
    }

    pub fn kind(self) -> AddressKind {
        self.kind
    }

    pub fn text(self) -> ArrayString<{ Digits::MAX_LEN }> {
        let mut text = ArrayString::new();
        for digit in (0..self.digits.len()).rev() {
            text.push(char::from(b'0' + (self.digits.value() >> (4 * digit) & 0xf) as u8));
        }
        text
    }
}

/// Users of one host.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Nais {
    pub host: Host,
    pub users: SmallVec<[User; 1]>,
    /// Wildcard users have a table of their own.
    pub are_wildcards: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Subjects {
    Addresses(SmallVec<[Address; 2]>),
    Nais(Nais),
}

/// One of a request's subjects.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Subject<'a> {
    Address(Address),
    Nai { host: &'a Host, user: &'a User, is_wildcard: bool },
}

impl Subjects {
    /// In the request's order, with any repeats.
    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = Subject<'_>> {
        let len = match self {
            Self::Addresses(addresses) => addresses.len(),
            Self::Nais(nais) => nais.users.len(),
        };
        (0..len).map(|index| self.at(index))
    }

    #[inline]
    pub fn at(&self, index: usize) -> Subject<'_> {
        match self {
            Self::Addresses(addresses) => Subject::Address(addresses[index]),
            Self::Nais(Nais { host, users, are_wildcards }) => {
                Subject::Nai { host, user: &users[index], is_wildcard: *are_wildcards }
            }
        }
    }
}
