//! The words that stand for values, each spelt once for both requests and replies.

use dialbook_domain::portability::{
    DigitAction, EntityKind, MatchKind, PointCodeKind, RoutingIndicator, SubscriberType,
};

use crate::admission::Access;

pub trait Keyword: Copy + PartialEq + 'static {
    const WORDS: &[(&'static str, Self)];

    fn from_word(text: &[u8]) -> Option<Self> {
        Self::WORDS.iter().find(|(word, _)| word.as_bytes().eq_ignore_ascii_case(text)).map(|&(_, value)| value)
    }

    #[inline]
    fn word(self) -> &'static str {
        Self::WORDS.iter().find(|&&(_, value)| value == self).expect("every value has a word").0
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    Active,
    Standby,
}

impl Side {
    pub fn other(self) -> Self {
        if self == Self::Active { Self::Standby } else { Self::Active }
    }
}

/// How much of the matching records a retrieval shows.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Detail {
    #[default]
    All,
    Entities,
    Count,
}

macro_rules! keywords {
    ($($type:ty { $($word:literal => $value:expr),* $(,)? })*) => {$(
        impl Keyword for $type {
            const WORDS: &[(&'static str, Self)] = &[$(($word, $value)),*];
        }
    )*};
}

keywords! {
    bool { "no" => false, "yes" => true }
    Access { "read" => Self::Read, "write" => Self::Write }
    Side { "active" => Self::Active, "standby" => Self::Standby }
    Detail { "all" => Self::All, "neonly" => Self::Entities, "count" => Self::Count }
    MatchKind { "single" => Self::Single, "block" => Self::Block }
    SubscriberType { "0" => Self::Public, "1" => Self::Private }
    EntityKind { "SP" => Self::Sp, "RN" => Self::Rn, "VMS" => Self::Vms, "GRN" => Self::Grn }
    PointCodeKind { "intl" => Self::International, "natl" => Self::National, "nl24" => Self::National24, "ansi" => Self::Ansi }
    RoutingIndicator { "GT" => Self::GlobalTitle, "SSN" => Self::Subsystem }
    DigitAction {
        "replace" => Self::Replace,
        "prefix" => Self::Prefix,
        "insert" => Self::Insert,
        "delcc" => Self::DeleteCountryCode,
        "delccprefix" => Self::DeleteCountryCodeAndPrefix,
        "spare1" => Self::Spare1,
        "spare2" => Self::Spare2,
    }
}
