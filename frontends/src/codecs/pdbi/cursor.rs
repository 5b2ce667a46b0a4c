//! Reading a sound request straight from the input, each byte once.
//!
//! It reads a part of what [`Framer`](super::Framer) and [`Call`](super::Call) read, and names no errors: `None` means
//! that they must decide. The input must be in lower case.

use std::num::NonZeroU32;

use dialbook_domain::Digits;

use super::Iid;

/// The value of each hexadecimal digit, and more for every other byte.
const NIBBLES: [u8; 256] = {
    let (mut table, mut nibble) = ([u8::MAX; 256], 0);
    while nibble < 16 {
        table[b"0123456789abcdef"[nibble] as usize] = nibble as u8;
        nibble += 1;
    }
    table
};

pub struct Cursor<'a> {
    pub rest: &'a [u8],
}

impl Cursor<'_> {
    /// Passes `text` if it is next.
    #[inline(always)]
    pub fn eat<const N: usize>(&mut self, text: &[u8; N]) -> bool {
        self.rest.strip_prefix(text).map(|rest| self.rest = rest).is_some()
    }

    /// Passes any spaces, and then `text` if it is next.
    #[inline(always)]
    pub fn token<const N: usize>(&mut self, text: &[u8; N]) -> bool {
        self.eat(text) || self.spaces() && self.eat(text)
    }

    /// Passes any spaces, and tells whether there were some.
    #[inline(always)]
    pub fn spaces(&mut self) -> bool {
        let before = self.rest.len();
        while let [b' ' | b'\t', rest @ ..] = self.rest {
            self.rest = rest;
        }
        self.rest.len() < before
    }

    /// Passes a label and the spaces after it, if they are next.
    #[inline(always)]
    pub fn label<const N: usize>(&mut self, label: &[u8; N]) -> bool {
        let Some([b' ' | b'\t', rest @ ..]) = self.rest.strip_prefix(label) else { return false };
        self.rest = rest;
        self.spaces();
        true
    }

    /// Passes what is between the verb and the first parameter.
    #[inline(always)]
    pub fn open(&mut self) -> Option<Iid> {
        self.token(b"(").then_some(())?;
        self.spaces();
        if !self.label(b"iid") {
            return Some(None);
        }
        let iid = NonZeroU32::new(self.decimal()?)?;
        self.comma().then_some(Some(iid))
    }

    #[inline(always)]
    pub fn comma(&mut self) -> bool {
        let is_next = self.eat(b", ") || self.token(b",");
        self.spaces();
        is_next
    }

    #[inline(always)]
    pub fn decimal(&mut self) -> Option<u32> {
        let (before, mut value) = (self.rest.len(), 0u64);
        while let [digit @ b'0'..=b'9', rest @ ..] = self.rest {
            (value, self.rest) = (value.wrapping_mul(10).wrapping_add(u64::from(digit - b'0')), rest);
        }
        // With no more digits than this, it has not wrapped.
        u32::try_from(value).ok().filter(|_| (1..=19).contains(&(before - self.rest.len())))
    }

    #[inline(always)]
    pub fn digits(&mut self) -> Option<Digits> {
        let (before, mut value) = (self.rest.len(), 0);
        if let Some((eight, rest)) = self.rest.split_first_chunk()
            && let Some(packed) = pack_decimal(*eight)
        {
            (value, self.rest) = (packed, rest);
        }
        while let [byte, rest @ ..] = self.rest
            && let nibble @ 0..16 = NIBBLES[usize::from(*byte)]
        {
            (value, self.rest) = (value << 4 | u64::from(nibble), rest);
        }
        Digits::new(before - self.rest.len(), value)
    }
}

/// A nibble for each byte, if all are decimal digits.
#[inline(always)]
fn pack_decimal(text: [u8; 8]) -> Option<u64> {
    const ONES: u64 = 0x0101_0101_0101_0101;
    let bytes = u64::from_be_bytes(text) ^ (u64::from(b'0') * ONES);
    // Adding 6 takes a value above 9 into the upper nibble.
    if (bytes | bytes.wrapping_add(6 * ONES)) & (0xf0 * ONES) != 0 {
        return None;
    }
    let twos = (bytes | bytes >> 4) & 0x00ff_00ff_00ff_00ff;
    let fours = (twos | twos >> 8) & 0x0000_ffff_0000_ffff;
    Some((fours | fours >> 16) & 0xffff_ffff)
}
