//! The names of fields and documents, and the rows of documents.

use std::cmp::Ordering;

use crate::codec::Codec;

/// How a field or document is named in a record.
#[derive(Clone, Debug)]
pub enum Name {
    /// A built-in name. Tags count from 1.
    Tagged(u8),
    /// A name that an operator has defined. It is compared without regard to letter case.
    Custom(String),
}

impl Name {
    /// Writes the tag, or a zero and then the custom name. `low_bits` is packed into the `spare_bits` below the tag.
    #[inline]
    pub(super) fn encode_with(&self, low_bits: u64, spare_bits: u32, out: &mut Vec<u8>) {
        debug_assert!(low_bits >> spare_bits == 0, "the low bits fit below the tag");
        debug_assert!(!matches!(self, Self::Tagged(0)), "tag 0 marks a custom name");
        match self {
            Self::Tagged(tag) => (u64::from(*tag) << spare_bits | low_bits).encode(out),
            Self::Custom(name) => {
                low_bits.encode(out);
                name.encode(out);
            }
        }
    }

    #[inline]
    pub(super) fn decode_with(spare_bits: u32, input: &mut &[u8]) -> Option<(Self, u64)> {
        let word = u64::decode(input)?;
        let name = match u8::try_from(word >> spare_bits).ok()? {
            0 => Self::Custom(String::decode(input)?),
            tag => Self::Tagged(tag),
        };
        Some((name, word & ((1 << spare_bits) - 1)))
    }

    pub(super) fn is_custom(&self) -> bool {
        matches!(self, Self::Custom(_))
    }
}

impl Ord for Name {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        match (self, other) {
            (Self::Tagged(own), Self::Tagged(other)) => own.cmp(other),
            (Self::Custom(own), Self::Custom(other)) => {
                let [own, other] = [own, other].map(|name| name.bytes().map(|byte| byte.to_ascii_lowercase()));
                own.cmp(other)
            }
            _ => self.is_custom().cmp(&other.is_custom()),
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
    pub(in crate::subscribers) fn has_custom_name(&self) -> bool {
        self.0.iter().any(|(name, _)| name.is_custom())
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
