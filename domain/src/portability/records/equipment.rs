//! Handsets, and the lists that they are on.

use dialbook_index::ranges::Properties;

use super::NumberList;
use crate::Imsi;
use crate::codec::{Codec, decode_bits, encode_bits};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Lists {
    pub allow: bool,
    pub gray: bool,
    pub block: bool,
}

/// The lists that a request names.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ListChanges {
    pub allow: Option<bool>,
    pub gray: Option<bool>,
    pub block: Option<bool>,
}

impl ListChanges {
    /// Treats the changes as a filter: whether every named list has the named value.
    pub(crate) fn matches(self, lists: Lists) -> bool {
        self.written_over(lists) == lists
    }

    pub(crate) fn written_over(self, old: Lists) -> Lists {
        let Self { allow, gray, block } = self;
        Lists { allow: allow.unwrap_or(old.allow), gray: gray.unwrap_or(old.gray), block: block.unwrap_or(old.block) }
    }
}

/// IMEI blocks never split.
impl Properties for Lists {
    fn agrees_with(&self, other: &Self) -> bool {
        self == other
    }

    fn may_split(&self) -> bool {
        false
    }

    fn set_may_split(&mut self, _: bool) {}
}

impl Codec for Lists {
    fn encode(&self, out: &mut Vec<u8>) {
        encode_bits(out, [self.allow, self.gray, self.block]);
    }

    fn decode(input: &mut &[u8]) -> Option<Self> {
        decode_bits(input).map(|[allow, gray, block]| Self { allow, gray, block })
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ImeiRecord {
    pub lists: Lists,
    /// The software version number, 0 to 99.
    pub svn: u8,
    /// The SIMs that may use the handset even if it is blocked, in order. They are unrelated to subscriptions.
    pub imsis: NumberList<Imsi>,
}

impl Codec for ImeiRecord {
    fn encode(&self, out: &mut Vec<u8>) {
        self.lists.encode(out);
        self.svn.encode(out);
        self.imsis.encode(out);
    }

    fn decode(input: &mut &[u8]) -> Option<Self> {
        Some(Self { lists: Codec::decode(input)?, svn: Codec::decode(input)?, imsis: Codec::decode(input)? })
    }
}

/// The changes that a request makes to one handset.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ImeiChanges {
    pub lists: ListChanges,
    pub svn: Option<u8>,
    /// To be added.
    pub imsis: NumberList<Imsi>,
}
