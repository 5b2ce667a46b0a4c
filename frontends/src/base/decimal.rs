//! Appending a number in decimal.
//!
//! `itoa` stores digits in pairs, and the copy that follows has to wait for those stores. Here they stay in a register.

const EIGHT_DIGITS: u64 = 100_000_000;
const ZEROS: u64 = u64::from_le_bytes([b'0'; 8]);

#[inline(always)]
pub fn append(number: u64, out: &mut Vec<u8>) {
    match number {
        0..=9 => out.push(b'0' + number as u8),
        _ => append_long(number, out),
    }
}

#[inline]
fn append_long(number: u64, out: &mut Vec<u8>) {
    let digits = digits(number % EIGHT_DIGITS);
    if number >= EIGHT_DIGITS {
        append_long(number / EIGHT_DIGITS, out);
        return out.extend_from_slice(&(digits + ZEROS).to_le_bytes());
    }
    let leading_zeros = digits.trailing_zeros() as usize / 8;
    let end = out.len() + 8 - leading_zeros;
    out.extend_from_slice(&((digits + ZEROS) >> (8 * leading_zeros)).to_le_bytes());
    out.truncate(end);
}

/// A byte for each of eight digits, the first lowest. Each step halves all lanes at once, dividing by multiplication.
#[inline(always)]
fn digits(number: u64) -> u64 {
    let fours = (number / 10_000) | ((number % 10_000) << 32);
    let hundreds = ((fours * 10_486) >> 20) & 0x7f_0000_007f;
    let twos = hundreds | ((fours - 100 * hundreds) << 16);
    let tens = ((twos * 103) >> 10) & 0x000f_000f_000f_000f;
    tens | ((twos - 10 * tens) << 8)
}

#[cfg(test)]
mod tests {
    #[test]
    fn it_writes_what_display_writes() {
        // Each value of either half of a word, and both sides of each power of ten.
        let halves = (0..10_000).flat_map(|half| [half, half * 10_000, half * 10_001]);
        let powers = (0..20).flat_map(|exponent| [10u64.pow(exponent) - 1, 10u64.pow(exponent)]);
        for number in halves.chain(powers).chain([u64::MAX]) {
            let mut out = b"x".to_vec();
            super::append(number, &mut out);
            assert_eq!(out, format!("x{number}").as_bytes());
        }
    }
}
