//! Handsets, and the lists that they are on.

use dialbook_index::ranges::Properties;

use super::{Few, insert_sorted};
use crate::Imsi;
use crate::codec::{Codec, decode_bits, encode_bits};
use crate::portability::PortabilityError;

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
    pub(crate) fn applied_to(self, old: Lists) -> Result<Lists, PortabilityError> {
        Some(self.written_over(old)).filter(|new| *new != Lists::default()).ok_or(PortabilityError::OnNoList)
    }

    /// Read as a filter.
    pub(crate) fn matches(self, lists: Lists) -> bool {
        self.written_over(lists) == lists
    }

    fn written_over(self, old: Lists) -> Lists {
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
    pub imsis: Few<Imsi>,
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

/// What a request says of one handset.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ImeiChanges {
    pub lists: ListChanges,
    pub svn: Option<u8>,
    /// To be added.
    pub imsis: Few<Imsi>,
}

impl ImeiChanges {
    pub(crate) fn applied_to(&self, mut old: ImeiRecord) -> Result<ImeiRecord, PortabilityError> {
        let lists = self.lists.applied_to(old.lists)?;
        if !self.imsis.iter().all(|&imsi| insert_sorted(&mut old.imsis, imsi)) {
            return Err(PortabilityError::TooManyImsis);
        }
        Ok(ImeiRecord { lists, svn: self.svn.unwrap_or(old.svn), imsis: old.imsis })
    }
}
