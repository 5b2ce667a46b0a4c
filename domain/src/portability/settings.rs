//! The `[portability]` settings.

use dialbook_index::ranges::Healing;
use serde::de::Error;
use serde::{Deserialize, Deserializer};

use super::{Capacity, PortabilityError};
use crate::{Digits, Span};

const MAX_PREFIX_DIGITS: usize = 10;

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub self_heal: bool,
    #[serde(deserialize_with = "prefix")]
    pub dn_prefix: Option<Digits>,
    #[serde(deserialize_with = "prefix")]
    pub imsi_prefix: Option<Digits>,
    /// Numbers that may not be entered as a DN or IMSI, or inside a DN block.
    #[serde(deserialize_with = "blocklist")]
    pub blocklist: Vec<Span>,
    pub max_entities: u64,
    pub max_imsis: Option<u64>,
    pub max_dns: Option<u64>,
    pub max_dn_blocks: Option<u64>,
    pub max_asds: Option<u64>,
    pub max_imeis: Option<u64>,
    pub max_imei_blocks: Option<u64>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            self_heal: true,
            dn_prefix: None,
            imsi_prefix: None,
            blocklist: Vec::new(),
            max_entities: 150_000,
            max_imsis: None,
            max_dns: None,
            max_dn_blocks: None,
            max_asds: None,
            max_imeis: None,
            max_imei_blocks: None,
        }
    }
}

impl Settings {
    pub(super) fn healing(&self) -> Healing {
        if self.self_heal { Healing::On } else { Healing::Off }
    }

    #[inline]
    pub(super) fn limit(&self, capacity: Capacity) -> Option<u64> {
        match capacity {
            Capacity::Entities => Some(self.max_entities),
            Capacity::Imsis => self.max_imsis,
            Capacity::Dns => self.max_dns,
            Capacity::DnBlocks => self.max_dn_blocks,
            Capacity::Asds => self.max_asds,
            Capacity::Imeis => self.max_imeis,
            Capacity::ImeiBlocks => self.max_imei_blocks,
        }
    }

    #[inline]
    pub(super) fn check_unprotected(&self, numbers: Span) -> Result<(), PortabilityError> {
        self.blocklist
            .iter()
            .find(|range| range.overlaps(numbers))
            .map_or(Ok(()), |range| Err(PortabilityError::Protected(*range)))
    }
}

fn prefix<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Digits>, D::Error> {
    let text = String::deserialize(deserializer)?;
    match Digits::parse(text.as_bytes()) {
        None if text.is_empty() => Ok(None),
        Some(digits) if digits.len() <= MAX_PREFIX_DIGITS => Ok(Some(digits)),
        _ => Err(D::Error::custom(format!("{text:?} is not a prefix of up to {MAX_PREFIX_DIGITS} hexadecimal digits"))),
    }
}

fn blocklist<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<Span>, D::Error> {
    #[derive(Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Range {
        first: String,
        last: String,
    }

    let span = |Range { first, last }: Range| {
        let ends = Digits::parse(first.as_bytes()).zip(Digits::parse(last.as_bytes()));
        ends.and_then(|(first, last)| Span::new(first, last)).filter(|span| span.has_one_length()).ok_or_else(|| {
            D::Error::custom(format!(
                "{first:?} to {last:?} is not a range: its ends must rise, and have one length of up to 15 hexadecimal digits"
            ))
        })
    };
    Vec::<Range>::deserialize(deserializer)?.into_iter().map(span).collect()
}
