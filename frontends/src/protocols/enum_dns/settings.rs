//! The keys of `[enum_dns]` beyond those that every listener has.

use serde::de::Error;
use serde::{Deserialize, Deserializer};

use crate::base::settings::within;
use crate::codecs::dns_name::Name;

/// It shares the 255 bytes of a NAPTR's expression with two numbers.
const MAX_CONTEXT_BYTES: usize = 128;

#[derive(Clone, Debug, Deserialize)]
#[serde(default)]
pub struct Settings {
    pub(super) zone: Name,
    #[serde(rename = "ttl", deserialize_with = "within::<_, 0, { i32::MAX as usize }>")]
    pub(super) ttl_s: usize,
    /// With it, routing numbers are national.
    #[serde(alias = "rn-context", deserialize_with = "rn_context")]
    pub(super) rn_context: Option<String>,
    pub(super) name_server: Name,
    pub(super) hostmaster: Name,
}

impl Default for Settings {
    fn default() -> Self {
        let name = |text| Name::parse(text).expect("it is a name");
        Self {
            zone: name("e164.arpa"),
            ttl_s: 60,
            rn_context: None,
            name_server: name("localhost"),
            hostmaster: name("hostmaster.localhost"),
        }
    }
}

/// RFC 4694's `rn-descriptor`.
fn rn_context<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<String>, D::Error> {
    let text = String::deserialize(deserializer)?;
    let is_valid = match text.strip_prefix('+').map(str::as_bytes) {
        Some([first, rest @ ..]) => first.is_ascii_digit() && rest.iter().all(|c| c.is_ascii_hexdigit() || *c == b'-'),
        Some([]) => false,
        None => text.contains(|c: char| c.is_ascii_alphabetic()) && Name::parse(&text).is_some(),
    };
    if is_valid && text.len() <= MAX_CONTEXT_BYTES {
        return Ok(Some(text));
    }
    Err(D::Error::custom(format!(
        "{text:?} is neither a prefix such as \"+44\" nor a domain name of up to {MAX_CONTEXT_BYTES} characters"
    )))
}
