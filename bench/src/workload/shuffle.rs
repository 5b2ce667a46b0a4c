//! Random orders that need no memory.

/// A fixed permutation of `0..len`.
#[derive(Clone, Copy, Debug)]
pub struct Shuffle {
    len: u64,
    mask: u64,
    shift: u32,
}

impl Shuffle {
    pub fn new(len: u64) -> Self {
        let bits = len.next_power_of_two().ilog2().max(1);
        Self { len, mask: (1 << bits) - 1, shift: bits.div_ceil(2) }
    }

    /// The value at `position`, which must be below the length.
    #[inline]
    pub fn at(&self, position: u64) -> u64 {
        debug_assert!(position < self.len);
        // Each step permutes the enclosing power of two. Following its cycle to the next value in range permutes
        // the range, in fewer than two tries on average.
        let mut value = position;
        loop {
            for odd in MULTIPLIERS {
                value = value.wrapping_add(1).wrapping_mul(odd) & self.mask;
                value ^= value >> self.shift;
            }
            if value < self.len {
                return value;
            }
        }
    }
}

/// The constants of SplitMix64.
const MULTIPLIERS: [u64; 3] = [0x9e37_79b9_7f4a_7c15, 0xbf58_476d_1ce4_e5b9, 0x94d0_49bb_1331_11eb];

/// A value below `len` that looks random but depends only on `seed`.
#[inline]
pub fn pick(seed: u64, len: u64) -> u64 {
    let hash = MULTIPLIERS.iter().fold(seed, |hash, odd| (hash ^ (hash >> 31)).wrapping_mul(*odd));
    ((u128::from(hash) * u128::from(len)) >> 64) as u64
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_shuffle_yields_each_value_once() {
        for len in [1, 2, 3, 64, 65, 1000, 4097] {
            let shuffle = Shuffle::new(len);
            let mut values: Vec<_> = (0..len).map(|position| shuffle.at(position)).collect();
            values.sort_unstable();
            assert!(values.into_iter().eq(0..len), "length {len}");
        }
    }

    #[test]
    fn picks_are_even() {
        let mut counts = [0; 10];
        (0..10_000).for_each(|seed| counts[pick(seed, 10) as usize] += 1);
        assert!(counts.iter().all(|count| (900..1100).contains(count)), "{counts:?}");
    }
}
