//! Strings of up to 15 hexadecimal digits, packed into one word.

use std::fmt;
use std::num::NonZeroU64;

const VALUE_BITS: u32 = 60;
const VALUE_MASK: u64 = (1 << VALUE_BITS) - 1;

/// The value of each ASCII hexadecimal digit, and a value above 15 for every other byte.
const NIBBLES: [u8; 256] = {
    let mut table = [0xff; 256];
    let mut nibble = 0;
    while nibble < 16 {
        table[b"0123456789abcdef"[nibble] as usize] = nibble as u8;
        table[b"0123456789ABCDEF"[nibble] as usize] = nibble as u8;
        nibble += 1;
    }
    table
};

/// One to 15 hexadecimal digits. Leading zeros are significant.
///
/// The count of digits is the top nibble, so the words order by length and then by value.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Digits(NonZeroU64);

impl Digits {
    pub const MAX_LEN: usize = 15;
    pub const MIN: Self = Self(NonZeroU64::new(1 << VALUE_BITS).unwrap());
    pub const MAX: Self = Self(NonZeroU64::MAX);

    /// `None` unless `len` is 1 to 15 and `value` fits in that many digits.
    #[inline]
    pub fn new(len: usize, value: u64) -> Option<Self> {
        let fits = (1..=Self::MAX_LEN).contains(&len) && value >> (4 * len) == 0;
        NonZeroU64::new((len as u64) << VALUE_BITS | value).filter(|_| fits).map(Self)
    }

    /// Reads ASCII digits in either letter case.
    #[inline]
    pub fn parse(text: &[u8]) -> Option<Self> {
        let (mut value, mut seen) = (0u64, 0u8);
        for &byte in text {
            let nibble = NIBBLES[usize::from(byte)];
            seen |= nibble;
            value = value << 4 | u64::from(nibble);
        }
        if seen > 0xf { None } else { Self::new(text.len(), value) }
    }

    /// The inverse of [`Self::to_bits`].
    #[inline]
    pub fn from_bits(bits: u64) -> Option<Self> {
        Self::new((bits >> VALUE_BITS) as usize, bits & VALUE_MASK)
    }

    #[inline]
    pub fn to_bits(self) -> u64 {
        self.0.get()
    }

    #[inline]
    #[expect(clippy::len_without_is_empty, reason = "there is always a digit")]
    pub fn len(self) -> usize {
        (self.to_bits() >> VALUE_BITS) as usize
    }

    #[inline]
    pub fn value(self) -> u64 {
        self.to_bits() & VALUE_MASK
    }

    /// The next number of the same length.
    pub fn next(self) -> Option<Self> {
        Self::new(self.len(), self.value() + 1)
    }

    /// The previous number of the same length.
    pub fn previous(self) -> Option<Self> {
        Self::new(self.len(), self.value().checked_sub(1)?)
    }

    /// These digits followed by `rest`, unless that makes too many.
    pub fn join(self, rest: Self) -> Option<Self> {
        Self::new(self.len() + rest.len(), self.value() << (4 * rest.len()) | rest.value())
    }

    /// What follows `prefix`, if these digits start with it and go on.
    pub fn strip_prefix(self, prefix: Self) -> Option<Self> {
        let len = self.len().checked_sub(prefix.len())?;
        let head = self.value() >> (4 * len);
        Self::new(len, self.value() ^ head << (4 * len)).filter(|_| head == prefix.value())
    }

    /// Appends the digits in lower case.
    #[inline(always)]
    pub fn write_to(self, out: &mut Vec<u8>) {
        let left_aligned = self.value() << (64 - 4 * self.len());
        let end = out.len() + self.len();
        // Copies of a fixed size compile to two stores; a copy of `len` bytes would be a call.
        out.extend_from_slice(&ascii((left_aligned >> 32) as u32));
        out.extend_from_slice(&ascii(left_aligned as u32));
        out.truncate(end);
    }
}

/// Spells eight nibbles at once, a byte of the word each.
#[inline]
fn ascii(nibbles: u32) -> [u8; 8] {
    const ONES: u64 = 0x0101_0101_0101_0101;
    let mut spread = u64::from(nibbles);
    spread = (spread | spread << 16) & 0x0000_ffff_0000_ffff;
    spread = (spread | spread << 8) & 0x00ff_00ff_00ff_00ff;
    spread = (spread | spread << 4) & (0x0f * ONES);
    let letters = (spread + 6 * ONES) >> 4 & ONES;
    (spread + u64::from(b'0') * ONES + letters * u64::from(b'a' - b'9' - 1)).to_be_bytes()
}

impl fmt::Display for Digits {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:0width$x}", self.value(), width = self.len())
    }
}

impl fmt::Debug for Digits {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// The numbers from `first` to `last`, both included, in the order of [`Digits`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Span {
    first: Digits,
    last: Digits,
}

impl Span {
    pub const ALL: Self = Self { first: Digits::MIN, last: Digits::MAX };

    /// `None` if the span would run backwards.
    pub fn new(first: Digits, last: Digits) -> Option<Self> {
        (first <= last).then_some(Self { first, last })
    }

    pub fn only(number: Digits) -> Self {
        Self { first: number, last: number }
    }

    pub fn first(self) -> Digits {
        self.first
    }

    pub fn last(self) -> Digits {
        self.last
    }

    pub fn is_single(self) -> bool {
        self.first == self.last
    }

    pub fn has_one_length(self) -> bool {
        self.first.len() == self.last.len()
    }

    pub fn encloses(self, other: Self) -> bool {
        self.first <= other.first && other.last <= self.last
    }

    pub fn overlaps(self, other: Self) -> bool {
        self.first <= other.last && other.first <= self.last
    }

    /// The smallest span that encloses both.
    pub fn union(self, other: Self) -> Self {
        Self { first: self.first.min(other.first), last: self.last.max(other.last) }
    }
}
