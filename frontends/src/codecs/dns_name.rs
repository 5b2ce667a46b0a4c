//! Domain names in their wire form: each label after its length, and then a zero.

use arrayvec::ArrayVec;
use serde::de::Error;
use serde::{Deserialize, Deserializer};

pub const MAX_NAME_BYTES: usize = 255;
pub const MAX_LABEL_BYTES: u8 = 63;

#[derive(Clone, Debug)]
pub struct Name(ArrayVec<u8, MAX_NAME_BYTES>);

impl Name {
    /// Takes labels of letters, digits, `-` and `_`, with or without a last dot.
    pub fn parse(text: &str) -> Option<Self> {
        let mut wire = ArrayVec::new();
        for label in text.strip_suffix('.').unwrap_or(text).split('.').filter(|_| text != ".") {
            let is_plain = label.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte));
            let length = u8::try_from(label.len()).ok().filter(|n| is_plain && (1..=MAX_LABEL_BYTES).contains(n))?;
            wire.try_push(length).ok()?;
            wire.try_extend_from_slice(label.as_bytes()).ok()?;
        }
        wire.try_push(0).ok()?;
        Some(Self(wire))
    }

    pub fn wire(&self) -> &[u8] {
        &self.0
    }
}

impl<'de> Deserialize<'de> for Name {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer)?;
        Self::parse(&text).ok_or_else(|| D::Error::custom(format!("{text:?} is not a domain name")))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_has_labels_of_1_to_63_bytes_and_255_in_all() {
        let wire = |text: &str| Name::parse(text).map(|name| name.wire().to_vec());
        assert_eq!(wire("e164.Arpa.").unwrap(), b"\x04e164\x04Arpa\0");
        assert_eq!(wire(".").unwrap(), b"\0");
        let label = "a".repeat(63);
        assert_eq!(wire(&format!("{label}.{label}.{label}.{}", &label[2..])).unwrap().len(), 255);
        for bad in ["", "a..b", ".a", "a b", &format!("a{label}"), &format!("{label}.{label}.{label}.{}", &label[1..])]
        {
            assert_eq!(wire(bad), None, "{bad}");
        }
    }
}
