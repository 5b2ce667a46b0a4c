//! The keys of `[udr_soap]` beyond those that every listener has.

use serde::Deserialize;

use super::users::Users;
use crate::base::settings::within;
use crate::protocols::udr::{Limits, Style};

const DEFAULT_MAX_REQUEST_BYTES: usize = 1 << 20;
/// Escaping makes a request up to this many times longer, as `"` becomes `&quot;`.
const ESCAPED_GROWTH: usize = 6;
const ENVELOPE_BYTES: usize = 64 << 10;

#[derive(Clone, Debug, Deserialize)]
#[serde(default)]
pub struct Settings {
    pub(super) users: Users,
    compatibility_mode: Mode,
    #[serde(deserialize_with = "within::<_, 1, { Limits::LONGEST_TX }>")]
    pub(super) max_tx_requests: usize,
    #[serde(deserialize_with = "within::<_, 1, { 16 << 20 }>")]
    pub(super) max_request_bytes: usize,
    pub(super) wrap_reply_in_cdata: bool,
    error_attribute_first: bool,
}

#[derive(Clone, Copy, Debug, Deserialize, PartialEq, Eq)]
enum Mode {
    #[serde(rename = "R10+")]
    Current,
    #[serde(rename = "R9.x")]
    LegacySpr,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            users: Vec::new().into(),
            compatibility_mode: Mode::Current,
            max_tx_requests: 12,
            max_request_bytes: DEFAULT_MAX_REQUEST_BYTES,
            wrap_reply_in_cdata: true,
            error_attribute_first: false,
        }
    }
}

impl Settings {
    pub(super) fn style(&self) -> Style {
        let legacy_members = self.compatibility_mode == Mode::LegacySpr;
        Style { error_attribute_first: self.error_attribute_first, legacy_members }
    }

    /// A low `max_request_bytes` does not lower this: a request has to be read in order to be refused by name.
    pub(super) fn max_body_bytes(&self) -> usize {
        self.max_request_bytes.max(DEFAULT_MAX_REQUEST_BYTES) * ESCAPED_GROWTH + ENVELOPE_BYTES
    }
}
