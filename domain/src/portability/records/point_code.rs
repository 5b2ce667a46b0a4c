//! SS7 point codes.

use std::fmt;

use arrayvec::ArrayVec;

use crate::codec::{Codec, byte_codec, decode_bits, encode_bits};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PointCodeKind {
    International = 0,
    National = 1,
    National24 = 2,
    Ansi = 3,
}

impl PointCodeKind {
    pub const ALL: [Self; 4] = [Self::International, Self::National, Self::National24, Self::Ansi];
}

byte_codec!(PointCodeKind);

/// A parsed point code that has not yet been checked against a kind.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PointCodeParts {
    pub is_spare: bool,
    pub numbers: ArrayVec<u64, 3>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PointCode {
    kind: PointCodeKind,
    parts: PointCodeParts,
}

impl PointCode {
    pub fn new(kind: PointCodeKind, parts: PointCodeParts) -> Option<Self> {
        use PointCodeKind::{Ansi, International, National, National24};
        let fits = match (kind, parts.is_spare, &parts.numbers[..]) {
            (International, _, [0, 0, 0]) | (Ansi, _, [1..=5, 0, _]) => false,
            (International, _, [0..=7, 0..=255, 0..=7])
            | (National, _, [1..=16383])
            | (National24, false, [0..=255, 0..=255, 0..=255])
            | (Ansi, false, [1..=255, 0..=255, 0..=255]) => true,
            _ => false,
        };
        fits.then_some(Self { kind, parts })
    }

    pub fn kind(&self) -> PointCodeKind {
        self.kind
    }
}

impl fmt::Display for PointCode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut lead = if self.parts.is_spare { "s-" } else { "" };
        self.parts.numbers.iter().try_for_each(|number| write!(f, "{}{number}", std::mem::replace(&mut lead, "-")))
    }
}

impl Codec for PointCode {
    fn encode(&self, out: &mut Vec<u8>) {
        self.kind.encode(out);
        encode_bits(out, [self.parts.is_spare]);
        self.parts.numbers.encode(out);
    }

    fn decode(input: &mut &[u8]) -> Option<Self> {
        let (kind, [is_spare]) = (Codec::decode(input)?, decode_bits(input)?);
        Self::new(kind, PointCodeParts { is_spare, numbers: Codec::decode(input)? })
    }
}
