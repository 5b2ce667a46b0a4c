//! The kinds of number, as types that can't hold one of the wrong length.

use std::ops::RangeInclusive;

use dialbook_index::Digits;

pub trait Number: Copy + Ord {
    const LENGTHS: RangeInclusive<usize>;

    fn new(digits: Digits) -> Option<Self>;
    fn digits(self) -> Digits;

    #[inline]
    fn to_bits(self) -> u64 {
        self.digits().to_bits()
    }

    /// For keys read back from this kind's own table.
    #[inline]
    fn from_key(bits: u64) -> Self {
        Digits::from_bits(bits).and_then(Self::new).expect("a table's keys are of its kind")
    }
}

macro_rules! numbers {
    ($($(#[$doc:meta])* $name:ident: $lengths:expr;)*) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
        pub struct $name(Digits);

        impl Number for $name {
            const LENGTHS: RangeInclusive<usize> = $lengths;

            #[inline]
            fn new(digits: Digits) -> Option<Self> {
                Self::LENGTHS.contains(&digits.len()).then_some(Self(digits))
            }

            #[inline]
            fn digits(self) -> Digits {
                self.0
            }
        }
    )*};
}

numbers! {
    /// A directory number: what a caller dials, in international form.
    Dn: 5..=15;
    /// Identifies a SIM.
    Imsi: 5..=15;
    /// Identifies a handset. The check digit is not part of it.
    Imei: 14..=14;
    /// The address of a network entity.
    EntityId: 1..=15;
    /// Additional subscriber data, whose meaning is the operator's.
    Asd: 1..=10;
}

impl Imei {
    /// The Luhn digit that follows the other 14.
    pub fn check_digit(self) -> u64 {
        let weighted = (0..14).map(|place| (self.0.value() >> (4 * place) & 0xf) * (2 - place % 2));
        weighted.map(|product| product / 10 + product % 10).sum::<u64>() * 9 % 10
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_check_digit_is_luhns() {
        for (imei, digit) in [("49015420323751", 8), ("00440000000789", 6), ("00000000000000", 0)] {
            assert_eq!(Imei::new(Digits::parse(imei.as_bytes()).unwrap()).unwrap().check_digit(), digit);
        }
    }
}
