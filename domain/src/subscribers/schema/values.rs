//! What a field may hold. Values are kept as the text that they came as.

use std::ops::RangeInclusive;

use crate::subscribers::key::{is_decimal, is_printable_ascii};
use crate::subscribers::{EntityKind, SubscriberError};

/// A range bounds the length in characters, except for an integer, where it bounds the value.
#[derive(Debug, PartialEq, Eq)]
pub(in crate::subscribers) enum ValueType {
    Text(RangeInclusive<i64>),
    Ascii(RangeInclusive<i64>),
    Digits(RangeInclusive<i64>),
    Hex(RangeInclusive<i64>),
    Integer(RangeInclusive<i64>),
    /// Or empty.
    Timestamp,
    /// In any letter case.
    Choice(Vec<String>),
    Reference(EntityKind),
}

impl ValueType {
    #[inline]
    pub fn check(&self, text: &str) -> Result<(), SubscriberError> {
        let has_length = |lengths: &RangeInclusive<i64>| lengths.contains(&(text.chars().count() as i64));
        let is_valid = match self {
            Self::Text(lengths) => has_length(lengths),
            Self::Ascii(lengths) => has_length(lengths) && is_printable_ascii(text),
            Self::Digits(lengths) => has_length(lengths) && is_decimal(text),
            Self::Hex(lengths) => has_length(lengths) && text.bytes().all(|byte| byte.is_ascii_hexdigit()),
            Self::Integer(range) => {
                let unsigned = text.strip_prefix('-').filter(|_| *range.start() < 0).unwrap_or(text);
                is_decimal(unsigned) && text.parse().is_ok_and(|number| range.contains(&number))
            }
            Self::Timestamp => text.is_empty() || is_timestamp(text),
            Self::Choice(choices) => choices.iter().any(|choice| choice.eq_ignore_ascii_case(text)),
            Self::Reference(_) => has_length(&(1..=21)) && is_printable_ascii(text),
        };
        if is_valid { Ok(()) } else { Err(SubscriberError::InvalidValue) }
    }
}

/// A date and time that exist, to the second, and then nothing, `Z` or an offset.
fn is_timestamp(text: &str) -> bool {
    let has_form = |text: &str, form: &str| {
        let fits = |(byte, wanted): (u8, u8)| if wanted == b'0' { byte.is_ascii_digit() } else { byte == wanted };
        text.len() == form.len() && text.bytes().zip(form.bytes()).all(fits)
    };
    let is_offset = |offset: &str| has_form(offset, "00:00") && offset.parse::<jiff::civil::Time>().is_ok();
    text.split_at_checked(19).is_some_and(|(local, zone)| {
        has_form(local, "0000-00-00T00:00:00")
            && local.parse::<jiff::civil::DateTime>().is_ok()
            && (matches!(zone, "" | "Z") || zone.strip_prefix(['+', '-']).is_some_and(is_offset))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_timestamp_must_exist() {
        for good in ["2032-02-29T23:59:59", "2031-01-01T00:00:00Z", "2031-01-01T00:00:00-03:30"] {
            assert!(is_timestamp(good), "{good}");
        }
        for bad in ["2031-02-29T00:00:00", "2031-01-01T24:00:00", "2031-01-01T00:00:00+03:60", "2031-01-01T00:00:0é"] {
            assert!(!is_timestamp(bad), "{bad}");
        }
    }

    #[test]
    fn an_integer_has_a_sign_only_where_it_can_be_negative() {
        assert!(ValueType::Integer(-5..=5).check("-5").is_ok());
        for bad in ["-0", "+1", "", " 1", "99999999999999999999"] {
            assert!(ValueType::Integer(0..=5).check(bad).is_err(), "{bad}");
        }
    }
}
