//! Single DNs, DN blocks and IMSIs.

use dialbook_index::ranges::Properties;

use super::{EntityKey, EntityKind, Fields, NumberList};
use crate::codec::{Codec, decode_bits, decode_if, encode_bits, encode_if_some};
use crate::{Dn, EntityId, Imsi};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct DnRecord {
    /// If the DN belongs to an IMSI, the IMSI's SP is copied here, so that a lookup reads one key.
    pub fields: Fields,
    pub imsi: Option<Imsi>,
    /// How many DNs and blocks have this one as their `nsdn`. Kept here, so that deleting a DN reads one key.
    pub referrers: u64,
}

impl DnRecord {
    /// Whether an encoded record has no IMSI and no referrers, so that other DNs are likely to have the same bytes.
    pub(crate) fn has_only_fields(encoded: &[u8]) -> bool {
        encoded.first() == Some(&0)
    }
}

impl Codec for DnRecord {
    #[inline]
    fn encode(&self, out: &mut Vec<u8>) {
        let referrers = Some(self.referrers).filter(|&referrers| referrers > 0);
        encode_bits(out, [self.imsi.is_some(), referrers.is_some()]);
        encode_if_some(out, &self.imsi);
        encode_if_some(out, &referrers);
        self.fields.encode(out);
    }

    #[inline]
    fn decode(input: &mut &[u8]) -> Option<Self> {
        let [has_imsi, has_referrers] = decode_bits(input)?;
        let (imsi, referrers) = (decode_if(input, has_imsi)?, decode_if(input, has_referrers)?.unwrap_or(0));
        Some(Self { imsi, referrers, fields: Fields::decode(input)? })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BlockFields {
    pub fields: Fields,
    /// Whether a DN or another block may be entered inside.
    pub split: bool,
}

impl Properties for BlockFields {
    fn agrees_with(&self, other: &Self) -> bool {
        self.fields == other.fields
    }

    fn may_split(&self) -> bool {
        self.split
    }

    fn set_may_split(&mut self, may_split: bool) {
        self.split = may_split;
    }
}

impl Codec for BlockFields {
    fn encode(&self, out: &mut Vec<u8>) {
        encode_bits(out, [self.split]);
        self.fields.encode(out);
    }

    fn decode(input: &mut &[u8]) -> Option<Self> {
        let [split] = decode_bits(input)?;
        Some(Self { split, fields: Fields::decode(input)? })
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ImsiRecord {
    pub sp: EntityId,
    /// Sorted.
    pub dns: NumberList<Dn>,
}

impl ImsiRecord {
    pub(crate) fn sp_key(&self) -> EntityKey {
        EntityKind::Sp.with_id(self.sp)
    }
}

impl Codec for ImsiRecord {
    fn encode(&self, out: &mut Vec<u8>) {
        self.sp.encode(out);
        self.dns.encode(out);
    }

    fn decode(input: &mut &[u8]) -> Option<Self> {
        Some(Self { sp: Codec::decode(input)?, dns: Codec::decode(input)? })
    }
}
