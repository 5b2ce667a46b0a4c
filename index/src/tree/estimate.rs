//! Guessing where in a leaf a key is, from the bounds that its parent keeps.
//!
//! A binary search of a page touches five cache lines, one after another. If the keys are spread evenly, a good guess
//! is within a line of the answer.

/// How far `key` is from `low` to `high`, from 0 to 1. Any other input gives some number, which is as good a guess.
///
/// Keys are nearly always decimal digits, a nibble each, so distances are taken in decimal: as plain words, 0999 and
/// 1000 would be 1639 apart.
#[inline]
pub(super) fn share(low: u64, key: u64, high: u64) -> f32 {
    let differing_digits = (u64::BITS - (low ^ high).leading_zeros()).div_ceil(4);
    let [low, key, high] =
        [low, key, high].map(|word| decimal((word >> (4 * differing_digits.saturating_sub(8))) as u32));
    (key - low) as f32 / (high - low) as f32
}

/// Eight digits, by pairs, fours and eights.
#[inline]
fn decimal(nibbles: u32) -> i32 {
    let pairs = nibbles - 6 * (nibbles >> 4 & 0x0f0f_0f0f);
    let fours = pairs - 156 * (pairs >> 8 & 0x00ff_00ff);
    (fours - 55_536 * (fours >> 16)).cast_signed()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn distances_are_decimal() {
        assert_eq!(share(0xc000_4477_0000_0990, 0xc000_4477_0000_1000, 0xc000_4477_0000_1030), 0.25);
        assert_eq!(share(0x1000_0000_0000, 0x2500_0000_0000, 0x3000_0000_0000), 0.75);
        assert_eq!(share(0, u64::MAX, u64::MAX), 1.0);
    }
}
