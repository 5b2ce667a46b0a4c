//! The keys of subscribers and pools, as types that can't hold a malformed key.

use std::fmt;

use compact_str::CompactString;
use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize};

use super::SubscriberError;
use crate::Digits;
use crate::codec::Codec;

/// The discriminants are stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum KeyKind {
    Msisdn = 0,
    Imsi = 1,
    Imei = 2,
    Nai = 3,
    AccountId = 4,
}

impl KeyKind {
    pub const ALL: [Self; 5] = [Self::Msisdn, Self::Imsi, Self::Imei, Self::Nai, Self::AccountId];

    pub fn name(self) -> &'static str {
        ["MSISDN", "IMSI", "IMEI", "NAI", "AccountId"][self as usize]
    }

    /// Takes any letter case.
    #[inline]
    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|kind| kind.name().eq_ignore_ascii_case(name))
    }

    #[inline]
    pub fn parse(self, text: &str) -> Result<Key, SubscriberError> {
        let as_text = |is_valid: bool| is_valid.then(|| KeyRepr::Text(text.to_owned()));
        let repr = match self {
            Self::Msisdn => number(text, 4, 15),
            Self::Imsi => number(text, 10, 15),
            Self::Imei => number(text, 8, 14),
            Self::Nai => as_text(is_nai(text)),
            Self::AccountId => as_text((1..=255).contains(&text.len()) && is_printable_ascii(text)),
        };
        repr.map(|repr| Key { kind: self, repr }).ok_or(SubscriberError::InvalidKey)
    }

    /// Drops the spaces around a key. An account id keeps them, since it may be stored with them.
    #[inline]
    pub fn unpadded(self, text: &str) -> &str {
        if self == Self::AccountId { text } else { text.trim_ascii() }
    }

    pub(super) fn is_numeric(self) -> bool {
        self < Self::Nai
    }
}

/// One of a subscriber's identities.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Key {
    pub(super) kind: KeyKind,
    pub(super) repr: KeyRepr,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum KeyRepr {
    /// The count of decimal digits, and their value in binary rather than BCD, because ranges need 19 to be next to 20.
    Number(Digits),
    Text(String),
}

/// Where a [`Key::position`] has its kind and its count of digits. Fifteen decimal digits need 50 bits.
const KIND_SHIFT: u32 = 56;
const LENGTH_SHIFT: u32 = 52;
const _: () = {
    assert!(10u64.pow(Digits::MAX_LEN as u32) < 1 << LENGTH_SHIFT, "a gap follows the numbers of each length");
    assert!(Digits::MAX_LEN < 1 << (KIND_SHIFT - LENGTH_SHIFT), "the length fits below the kind");
    assert!((KeyKind::ALL.len() as u64) << KIND_SHIFT <= 1 << (4 * Digits::MAX_LEN), "a position fits in `Digits`");
};

impl Key {
    pub fn kind(&self) -> KeyKind {
        self.kind
    }

    /// Lends its text, which allocates nothing.
    #[inline]
    pub fn with_text<T>(&self, read: impl FnOnce(&str) -> T) -> T {
        match &self.repr {
            KeyRepr::Number(number) => {
                // A leading 1 keeps the zeros.
                read(&itoa::Buffer::new().format(10u64.pow(number.len() as u32) + number.value())[1..])
            }
            KeyRepr::Text(text) => read(text),
        }
    }

    /// The key without the spaces around it, if it has any.
    #[inline]
    pub(super) fn trimmed(&self) -> Option<Self> {
        let KeyRepr::Text(text) = &self.repr else { return None };
        let bare = text.trim_ascii();
        (bare.len() < text.len()).then(|| Self { kind: self.kind, repr: KeyRepr::Text(bare.to_owned()) })
    }

    /// Maps a numeric key into the single number space that holds the ranges of every kind and length. Different kinds
    /// and lengths are never adjacent in it.
    pub(super) fn position(&self) -> Option<Digits> {
        let KeyRepr::Number(number) = self.repr else { return None };
        let prefix = (self.kind as u64) << KIND_SHIFT | (number.len() as u64) << LENGTH_SHIFT;
        Digits::new(Digits::MAX_LEN, prefix | number.value())
    }

    pub(super) fn at(position: Digits) -> Self {
        Self::try_at(position).expect("a range lies between two keys of one length")
    }

    pub(super) fn try_at(position: Digits) -> Option<Self> {
        let bits = position.value();
        let number = Digits::new((bits >> LENGTH_SHIFT & 0xf) as usize, bits & ((1 << LENGTH_SHIFT) - 1));
        Some(Self { kind: *KeyKind::ALL.get((bits >> KIND_SHIFT) as usize)?, repr: KeyRepr::Number(number?) })
    }

    /// Whether both are numbers of one kind and length.
    pub(super) fn has_same_kind_and_length(&self, other: &Self) -> bool {
        let prefix = |key: &Self| key.position().map(|position| position.value() >> LENGTH_SHIFT);
        prefix(self).is_some() && prefix(self) == prefix(other)
    }
}

impl fmt::Display for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.with_text(|text| f.write_str(text))
    }
}

/// A number's count of digits shares a byte with the kind.
impl Codec for Key {
    fn encode(&self, out: &mut Vec<u8>) {
        match &self.repr {
            KeyRepr::Number(number) => {
                out.push((number.len() as u8) << 4 | self.kind as u8);
                number.value().encode(out);
            }
            KeyRepr::Text(text) => {
                out.push(self.kind as u8);
                text.encode(out);
            }
        }
    }

    fn decode(input: &mut &[u8]) -> Option<Self> {
        let head = usize::from(u8::decode(input)?);
        let kind = *KeyKind::ALL.get(head & 0xf)?;
        let repr = match kind.is_numeric() {
            true => KeyRepr::Number(Digits::new(head >> 4, u64::decode(input)?)?),
            false => KeyRepr::Text(String::decode(input)?),
        };
        Some(Self { kind, repr })
    }
}

#[inline]
fn number(text: &str, shortest: usize, longest: usize) -> Option<KeyRepr> {
    let text = Some(text).filter(|text| (shortest..=longest).contains(&text.len()) && is_decimal(text))?;
    Digits::new(text.len(), text.parse().ok()?).map(KeyRepr::Number)
}

fn is_nai(text: &str) -> bool {
    let (user, domain) = text.split_once('@').unwrap_or((text, ""));
    let has_only = |part: &str, marks: &[u8]| part.bytes().all(|c| c.is_ascii_alphanumeric() || marks.contains(&c));
    (1..=63).contains(&(user.len() + domain.len()))
        && has_only(user, b".-_!%$/*=^`|#'+?{}~")
        && has_only(domain, b".-_")
}

#[inline]
pub(super) fn is_decimal(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_digit())
}

pub(super) fn is_printable_ascii(text: &str) -> bool {
    text.bytes().all(|byte| (b' '..=b'~').contains(&byte))
}

/// One to 22 decimal digits, not all zeros. As in every key, leading zeros are significant.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct PoolId(pub(super) CompactString);

impl PoolId {
    pub const NAME: &str = "PoolID";

    pub fn is_named(name: &str) -> bool {
        name.eq_ignore_ascii_case(Self::NAME)
    }

    pub fn parse(text: &str) -> Result<Self, SubscriberError> {
        let is_valid = text.len() <= 22 && is_decimal(text) && text.bytes().any(|digit| digit != b'0');
        if is_valid { Ok(Self(text.into())) } else { Err(SubscriberError::InvalidKey) }
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    pub(super) fn number(&self) -> u128 {
        self.0.parse().expect("22 digits fit")
    }
}

impl Serialize for PoolId {
    fn serialize<S: serde::Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        out.serialize_str(&self.0)
    }
}

impl<'de> Deserialize<'de> for PoolId {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        Self::parse(&String::deserialize(input)?).map_err(|_| D::Error::custom("not a pool's id"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn positions_count_in_decimal_and_keep_kind_and_length() {
        let key = |kind: KeyKind, text| kind.parse(text).unwrap();
        for (kind, text, next) in [
            (KeyKind::Msisdn, "0019", "0020"),
            (KeyKind::Imsi, "999999999999998", "999999999999999"),
            (KeyKind::Imei, "00000999", "00001000"),
        ] {
            let found = Key::at(key(kind, text).position().unwrap().next().unwrap());
            assert_eq!((found.kind(), found.to_string().as_str()), (kind, next));
        }
        let msisdn = key(KeyKind::Msisdn, "1234567890");
        assert!(!msisdn.has_same_kind_and_length(&key(KeyKind::Imsi, "1234567890")));
        assert!(!msisdn.has_same_kind_and_length(&key(KeyKind::Msisdn, "01234567890")));
    }
}
