//! A DN's record as it is stored, for the short ones that most numbers have.

use std::num::NonZeroU64;

use super::{DnRecord, Fields};
use crate::Dn;
use crate::codec::Codec;
use crate::portability::Row;

/// The bytes of a record that has only [`Fields`], in two words. Equal fields give equal words.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PackedFields {
    /// Such a record's first byte is zero, so its length is kept there.
    low: NonZeroU64,
    high: u64,
}

impl PackedFields {
    const MAX_BYTES: usize = 16;

    /// `None` unless they are stored in 4 to 16 bytes.
    pub fn new(fields: Fields) -> Option<Self> {
        let mut stored = Vec::new();
        DnRecord { fields, ..DnRecord::default() }.encode(&mut stored);
        Self::of_stored(&stored)
    }

    #[inline(always)]
    pub(crate) fn of_stored(stored: &[u8]) -> Option<Self> {
        let length = stored.len();
        if length > Self::MAX_BYTES || !DnRecord::has_only_fields(stored) {
            return None;
        }
        // Two loads that overlap, as a copy of a variable length would be a call.
        let (low, high) = if let (Some(first), Some(last), 9..) = (stored.first_chunk(), stored.last_chunk(), length) {
            (u64::from_le_bytes(*first), u64::from_le_bytes(*last) >> (8 * (Self::MAX_BYTES - length)))
        } else {
            let [first, last] = [stored.first_chunk()?, stored.last_chunk()?].map(|half| u32::from_le_bytes(*half));
            (u64::from(first) | u64::from(last) << (8 * (length - 4)), 0)
        };
        Some(Self { low: NonZeroU64::new(low | length as u64)?, high })
    }

    pub fn unpack(self) -> Fields {
        let bytes = (u128::from(self.high) << 64 | u128::from(self.low.get())).to_le_bytes();
        Fields::from_stored(&bytes[1..])
    }

    pub fn row_of(self, dn: Dn) -> Row {
        Row::Dn(dn, DnRecord { fields: self.unpack(), ..DnRecord::default() })
    }

    /// Its high bits are the well mixed ones.
    #[inline(always)]
    pub fn hash(self) -> u64 {
        const GOLDEN_RATIO: u64 = 0x9e37_79b9_7f4a_7c15;
        (self.low.get() ^ self.high.wrapping_mul(GOLDEN_RATIO)).wrapping_mul(GOLDEN_RATIO)
    }
}
