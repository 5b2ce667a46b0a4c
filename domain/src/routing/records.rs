//! What the registry holds, and how each record is stored.

use std::fmt;

use compact_str::CompactString;
use dialbook_engine::varint::{put_bytes, take_bytes};
use smallvec::SmallVec;

use crate::codec::{Codec, byte_codec, decode_bits, decode_if, encode_bits, encode_if_some};

/// One to `MAX_CHARS` characters that every export format can represent: no control characters, and no leading or
/// trailing space.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Name<const MAX_CHARS: usize>(CompactString);

pub type DestinationName = Name<32>;
/// The part of an NAI after the `@`.
pub type Host = Name<64>;
/// The part of an NAI before the `@`.
pub type User = Name<64>;
/// A Diameter FQDN or realm.
pub type Domain = Name<255>;

impl<const MAX_CHARS: usize> Name<MAX_CHARS> {
    #[inline]
    pub fn new(text: &str) -> Option<Self> {
        let is_plain = text.len() <= MAX_CHARS && text.bytes().all(|byte| byte.is_ascii_graphic());
        (!text.is_empty() && (is_plain || Self::admits(text))).then(|| Self(text.into()))
    }

    fn admits(text: &str) -> bool {
        let is_unwritable = |character: char| character.is_control() || matches!(character, '\u{fffe}' | '\u{ffff}');
        text.chars().count() <= MAX_CHARS && text.trim_ascii() == text && !text.contains(is_unwritable)
    }

    #[inline]
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl<const MAX_CHARS: usize> fmt::Display for Name<MAX_CHARS> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl<const MAX_CHARS: usize> Codec for Name<MAX_CHARS> {
    fn encode(&self, out: &mut Vec<u8>) {
        put_bytes(out, self.0.as_bytes());
    }

    #[inline]
    fn decode(input: &mut &[u8]) -> Option<Self> {
        CompactString::from_utf8(take_bytes(input)?).ok().map(Self)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DestinationKind {
    ImsHss = 0,
    LteHss = 1,
    Pcrf = 2,
    Ocs = 3,
    Ofcs = 4,
    Aaa = 5,
    UserDefined1 = 6,
    UserDefined2 = 7,
}

impl DestinationKind {
    pub const ALL: [Self; 8] = [
        Self::ImsHss,
        Self::LteHss,
        Self::Pcrf,
        Self::Ocs,
        Self::Ofcs,
        Self::Aaa,
        Self::UserDefined1,
        Self::UserDefined2,
    ];
}

byte_codec!(DestinationKind);

/// A Diameter node that requests can be routed to.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Destination {
    pub name: DestinationName,
    pub kind: DestinationKind,
    pub fqdn: Option<Domain>,
    pub realm: Option<Domain>,
}

/// The name comes first, so that a read of a route need decode no more.
impl Codec for Destination {
    fn encode(&self, out: &mut Vec<u8>) {
        self.name.encode(out);
        self.kind.encode(out);
        encode_bits(out, [self.fqdn.is_some(), self.realm.is_some()]);
        encode_if_some(out, &self.fqdn);
        encode_if_some(out, &self.realm);
    }

    fn decode(input: &mut &[u8]) -> Option<Self> {
        let (name, kind) = (Name::decode(input)?, DestinationKind::decode(input)?);
        let [has_fqdn, has_realm] = decode_bits(input)?;
        Some(Self { name, kind, fqdn: decode_if(input, has_fqdn)?, realm: decode_if(input, has_realm)? })
    }
}

/// The serial number of at most one destination of each kind. Serials, unlike names, keep a route short enough to be
/// interned.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Route(pub [Option<u64>; DestinationKind::ALL.len()]);

impl Codec for Route {
    #[inline]
    fn encode(&self, out: &mut Vec<u8>) {
        encode_bits(out, self.0.map(|serial| serial.is_some()));
        self.0.iter().for_each(|serial| encode_if_some(out, serial));
    }

    #[inline]
    fn decode(input: &mut &[u8]) -> Option<Self> {
        let (mut route, present): (Self, [bool; 8]) = (Self::default(), decode_bits(input)?);
        for (serial, is_present) in route.0.iter_mut().zip(present) {
            *serial = decode_if(input, is_present)?;
        }
        Some(route)
    }
}

/// A route with its destinations' names, in the order of [`DestinationKind::ALL`].
pub type RouteNames = SmallVec<[(DestinationKind, DestinationName); 2]>;
