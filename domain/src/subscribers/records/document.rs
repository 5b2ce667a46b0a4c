//! Names, rows and the contents of documents.

use std::cmp::Ordering;

use super::EntityName;
use crate::codec::Codec;

/// How a field or document is named in a record.
#[derive(Clone, Debug)]
pub enum Name {
    /// A built-in name. Tags count from 1.
    Tagged(u8),
    /// An operator's own, whose letter case does not count.
    Spelt(String),
}

impl Name {
    /// Writes the tag, or a zero and the spelling. The `spare_bits` below the tag hold `rider`.
    #[inline]
    pub(super) fn encode_with(&self, rider: u64, spare_bits: u32, out: &mut Vec<u8>) {
        match self {
            Self::Tagged(tag) => (u64::from(*tag) << spare_bits | rider).encode(out),
            Self::Spelt(name) => {
                rider.encode(out);
                name.encode(out);
            }
        }
    }

    #[inline]
    pub(super) fn decode_with(spare_bits: u32, input: &mut &[u8]) -> Option<(Self, u64)> {
        let word = u64::decode(input)?;
        let name = match u8::try_from(word >> spare_bits).ok()? {
            0 => Self::Spelt(String::decode(input)?),
            tag => Self::Tagged(tag),
        };
        Some((name, word & ((1 << spare_bits) - 1)))
    }

    pub(super) fn is_spelt(&self) -> bool {
        matches!(self, Self::Spelt(_))
    }
}

impl Ord for Name {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        match (self, other) {
            (Self::Tagged(own), Self::Tagged(other)) => own.cmp(other),
            (Self::Spelt(own), Self::Spelt(other)) => {
                let [own, other] = [own, other].map(|name| name.bytes().map(|byte| byte.to_ascii_lowercase()));
                own.cmp(other)
            }
            _ => self.is_spelt().cmp(&other.is_spelt()),
        }
    }
}

impl PartialOrd for Name {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Name {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Name {}

/// Fields with one value each, in the order that they were given. A [`Layout`](crate::subscribers::Layout) makes and
/// reads one.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Row(pub(in crate::subscribers) Vec<(Name, String)>);

impl Row {
    pub(in crate::subscribers) fn has_spelt_name(&self) -> bool {
        self.0.iter().any(|(name, _)| name.is_spelt())
    }
}

impl Codec for Row {
    fn encode(&self, out: &mut Vec<u8>) {
        (self.0.len() as u64).encode(out);
        for (name, value) in &self.0 {
            name.encode_with(0, 0, out);
            value.encode(out);
        }
    }

    fn decode(input: &mut &[u8]) -> Option<Self> {
        let fields = (0..u64::decode(input)?).map(|_| Some((Name::decode_with(0, input)?.0, String::decode(input)?)));
        fields.collect::<Option<_>>().map(Self)
    }
}

/// A document, as frontends give and get it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Content {
    Rows(Vec<Row>),
    /// The text of an opaque document.
    Verbatim(String),
    Destinations(Vec<EntityName>),
}
