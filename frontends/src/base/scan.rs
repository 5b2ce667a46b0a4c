//! Finding the bytes of a class in text, sixteen at a time.
//!
//! `memchr` finds up to three bytes, by a call that takes longer than a short word does. This is inlined, takes any
//! class, and needs only the vector instructions that every x86-64 and Arm processor has.

use std::ops::{BitOr, Not};

use wide::u8x16;

const WIDTH: usize = 16;

/// Sixteen bytes of a text. A *class* is a function that tells which of them belong to it.
#[derive(Clone, Copy)]
pub struct Bytes(u8x16);

/// A yes or no for each of the [`Bytes`].
#[derive(Clone, Copy)]
pub struct Matches(u8x16);

impl Bytes {
    #[inline(always)]
    pub fn is(self, byte: u8) -> Matches {
        Matches(self.0.simd_eq(u8x16::splat(byte)))
    }

    /// Both ends are included.
    #[inline(always)]
    pub fn is_between(self, first: u8, last: u8) -> Matches {
        let distance = self.0 - u8x16::splat(first);
        Matches(distance.min(u8x16::splat(last - first)).simd_eq(distance))
    }

    /// The start of `text`, padded with zeros.
    #[inline(always)]
    fn load(text: &[u8]) -> Self {
        if let Some(whole) = text.first_chunk() {
            return Self(u8x16::from_array(*whole));
        }
        // Two loads that overlap, as a copy of a variable length would be a call.
        let (low, high) = if let (Some(first), Some(last)) = (text.first_chunk(), text.last_chunk()) {
            (u64::from_le_bytes(*first), u64::from_le_bytes(*last) >> 8 >> (8 * (WIDTH - 1 - text.len())))
        } else if let (Some(first), Some(last)) = (text.first_chunk(), text.last_chunk()) {
            let [first, last] = [first, last].map(|half| u64::from(u32::from_le_bytes(*half)));
            (first | last << (8 * (text.len() - 4)), 0)
        } else {
            (text.iter().rfold(0, |word, &byte| word << 8 | u64::from(byte)), 0)
        };
        Self(u8x16::from_array((u128::from(high) << 64 | u128::from(low)).to_le_bytes()))
    }
}

impl BitOr for Matches {
    type Output = Self;

    #[inline(always)]
    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl Not for Matches {
    type Output = Self;

    #[inline(always)]
    fn not(self) -> Self {
        Self(!self.0)
    }
}

/// How many bytes come before the first of a class. That is all of them, if there is none.
#[inline(always)]
pub fn length_before(text: &[u8], class: impl Fn(Bytes) -> Matches + Copy) -> usize {
    let mut start = 0;
    while start < text.len() {
        let found = class(Bytes::load(&text[start..])).0.to_bitmask();
        if found != 0 {
            return text.len().min(start + found.trailing_zeros() as usize);
        }
        start += WIDTH;
    }
    text.len()
}

#[inline(always)]
pub fn contains(text: &[u8], class: impl Fn(Bytes) -> Matches + Copy) -> bool {
    length_before(text, class) < text.len()
}

/// The position of each byte of a class, in order.
#[inline(always)]
pub fn positions(text: &[u8], class: impl Fn(Bytes) -> Matches + Copy) -> impl Iterator<Item = usize> {
    let (mut end, mut found) = (0, 0u32);
    std::iter::from_fn(
        #[inline(always)]
        move || {
            while found == 0 {
                let rest = text.get(end..).filter(|rest| !rest.is_empty())?;
                (end, found) = (end + WIDTH, class(Bytes::load(rest)).0.to_bitmask());
            }
            let position = end - WIDTH + found.trailing_zeros() as usize;
            found &= found - 1;
            (position < text.len()).then_some(position)
        },
    )
}

/// Appends the first `length` bytes of `text`. A few are copied with their successors, in two stores and with no call.
#[inline(always)]
pub fn append_start(out: &mut Vec<u8>, text: &[u8], length: usize) {
    match text.first_chunk::<{ 2 * WIDTH }>() {
        Some(chunk) if length <= chunk.len() => {
            let end = out.len() + length;
            out.extend_from_slice(chunk);
            out.truncate(end);
        }
        _ => out.extend_from_slice(&text[..length]),
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { cases: 2000, rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn it_finds_what_a_plain_loop_finds(
            text in vec(prop_oneof![any::<u8>(), 0..2u8], 0..70), one: u8, ends: [u8; 2], is_negated: bool,
        ) {
            let (first, last) = (ends[0].min(ends[1]), ends[0].max(ends[1]));
            let class = |bytes: Bytes| {
                let matches = bytes.is(one) | bytes.is_between(first, last);
                if is_negated { !matches } else { matches }
            };
            let is_in = |&at: &usize| (text[at] == one || (first..=last).contains(&text[at])) != is_negated;
            let expected: Vec<_> = (0..text.len()).filter(is_in).collect();
            let length = expected.first().copied().unwrap_or(text.len());
            prop_assert_eq!(length_before(&text, class), length);
            prop_assert_eq!(positions(&text, class).collect::<Vec<_>>(), expected);

            let mut out = vec![one];
            append_start(&mut out, &text, length);
            prop_assert_eq!(&out[1..], &text[..length]);
        }
    }
}
