//! How a packed leaf turns keys and codes into bytes.
//!
//! A key becomes a *rank*, which keeps the keys' order. An entry is the low bytes of the rank, and then the code. The
//! ranks of a leaf are close enough that those bytes, less the same bytes of the first rank, give the distance from it.
//! An entry's bytes therefore don't depend on its leaf, and move between leaves of one layout as they are.

use crate::Code;
use crate::pages::Content;

/// How keys become ranks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Radix {
    /// The last eight nibbles of each key are decimal digits, and count as a decimal number. As plain words 0999 and
    /// 1000 are 1639 apart, so this saves most numbers a byte of three.
    Decimal,
    /// The rank is the key.
    Binary,
}

const EIGHT_DIGITS: u64 = 100_000_000;

impl Radix {
    /// Whether `key` has a rank.
    #[inline]
    pub fn admits(self, key: u64) -> bool {
        // A nibble above 9 has its top bit set, and one of the two below that.
        self == Self::Binary || key & (key << 1 | key << 2) & 0x8888_8888 == 0
    }

    #[inline]
    pub fn rank(self, key: u64) -> u64 {
        match self {
            Self::Decimal => (key >> 32) * EIGHT_DIGITS + u64::from(from_nibbles(key as u32)),
            Self::Binary => key,
        }
    }

    #[inline]
    pub fn key(self, rank: u64) -> u64 {
        match self {
            Self::Decimal => (rank / EIGHT_DIGITS) << 32 | u64::from(to_nibbles((rank % EIGHT_DIGITS) as u32)),
            Self::Binary => rank,
        }
    }
}

/// Eight digits, by pairs, fours and eights.
#[inline]
fn from_nibbles(nibbles: u32) -> u32 {
    let pairs = nibbles - 6 * (nibbles >> 4 & 0x0f0f_0f0f);
    let fours = pairs - 156 * (pairs >> 8 & 0x00ff_00ff);
    fours - 55_536 * (fours >> 16)
}

#[inline]
fn to_nibbles(number: u32) -> u32 {
    static FOUR_DIGITS: [u16; 10_000] = {
        let (mut table, mut n) = ([0; 10_000], 0);
        while n < table.len() {
            table[n] = (n + 6 * (n / 10) + 96 * (n / 100) + 1536 * (n / 1000)) as u16;
            n += 1;
        }
        table
    };
    u32::from(FOUR_DIGITS[number as usize / 10_000]) << 16 | u32::from(FOUR_DIGITS[number as usize % 10_000])
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Layout {
    pub radix: Radix,
    rank_bytes: u8,
    entry_bytes: u8,
}

impl Layout {
    /// The narrowest layout for ranks that are up to `span` apart.
    pub fn new(radix: Radix, span: u64, has_wide_codes: bool) -> Self {
        let rank_bytes = (span | 1).ilog2() as u8 / 8 + 1;
        Self { radix, rank_bytes, entry_bytes: rank_bytes + 1 + u8::from(has_wide_codes) }
    }

    #[inline]
    pub fn entry_bytes(self) -> usize {
        self.entry_bytes.into()
    }

    #[inline]
    pub fn max_span(self) -> u64 {
        u64::MAX >> (64 - 8 * self.rank_bytes)
    }

    #[inline]
    pub fn has_wide_codes(self) -> bool {
        self.entry_bytes - self.rank_bytes == 2
    }

    #[inline]
    pub fn admits_code(self, code: Code) -> bool {
        !is_wide(code) || self.has_wide_codes()
    }

    /// The rank of entry `at`, less `base`.
    #[inline]
    pub fn distance(self, page: &Content, at: usize, base: u64) -> u64 {
        read_word(page, at * self.entry_bytes()).wrapping_sub(base) & self.max_span()
    }

    #[inline]
    pub fn code(self, page: &Content, at: usize) -> Code {
        let word = read_word(page, at * self.entry_bytes() + usize::from(self.rank_bytes));
        Code(if self.has_wide_codes() { word as u16 } else { word as u8 as u16 })
    }

    #[inline]
    pub fn write(self, page: &mut Content, at: usize, rank: u64, code: Code) {
        let (entry, bytes) = (&mut page[at * self.entry_bytes()..], rank.to_le_bytes());
        // Copies of a known length are single instructions.
        match usize::from(self.rank_bytes) {
            2 => entry[..2].copy_from_slice(&bytes[..2]),
            3 => entry[..3].copy_from_slice(&bytes[..3]),
            len => entry[..len].copy_from_slice(&bytes[..len]),
        }
        self.write_code(page, at, code);
    }

    #[inline]
    pub fn write_code(self, page: &mut Content, at: usize, code: Code) {
        let offset = at * self.entry_bytes() + usize::from(self.rank_bytes);
        page[offset] = code.0 as u8;
        if self.has_wide_codes() {
            page[offset + 1] = (code.0 >> 8) as u8;
        }
    }
}

/// Whether the code takes two bytes.
#[inline]
pub(super) fn is_wide(code: Code) -> bool {
    code.0 > 0xff
}

#[inline]
fn read_word(page: &Content, offset: usize) -> u64 {
    u64::from_le_bytes(page[offset..offset + 8].try_into().expect("eight bytes"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn decimal_ranks_count_in_tens_and_lead_back_to_their_keys() {
        let rank = |key| Radix::Decimal.rank(key);
        assert_eq!(rank(0xc000_4477_0000_1000) - rank(0xc000_4477_0000_0999), 1);
        assert_eq!(rank(0xc000_4478_0000_0000) - rank(0xc000_4477_9999_9999), 1);
        for number in (0..EIGHT_DIGITS).step_by(9973).chain([EIGHT_DIGITS - 1]) {
            let key = u64::from_str_radix(&format!("ffffffff{number:08}"), 16).unwrap();
            assert!(Radix::Decimal.admits(key));
            assert_eq!((rank(key) % EIGHT_DIGITS, Radix::Decimal.key(rank(key))), (number, key));
        }
    }

    #[test]
    fn a_letter_in_the_last_eight_digits_has_no_decimal_rank() {
        for (place, digit) in (0..16).flat_map(|place| (0..16).map(move |digit| (place, digit))) {
            let key = 0x9999_9999_9999_9999 & !(0xf << (4 * place)) | digit << (4 * place);
            assert_eq!(Radix::Decimal.admits(key), digit < 10 || place >= 8, "{key:x}");
        }
    }
}
