//! The keys of `[diameter]` beyond those that every listener has.

use serde::de::Error;
use serde::{Deserialize, Deserializer};

use crate::base::settings::within;
use crate::codecs::dns_name::Name;

#[derive(Clone, Debug, Deserialize)]
#[serde(default)]
pub struct Settings {
    /// Without it, the machine's name in the realm, so that the nodes of a cluster differ.
    #[serde(deserialize_with = "some_identity")]
    origin_host: Option<String>,
    #[serde(deserialize_with = "identity")]
    pub(super) origin_realm: String,
    #[serde(rename = "watchdog_interval", deserialize_with = "within::<_, 1, 86400>")]
    pub(super) watchdog_interval_s: usize,
    #[serde(deserialize_with = "within::<_, 4096, { 4 << 20 }>")]
    pub(super) max_message_bytes: usize,
    pub(super) auto_enrol: bool,
    pub(super) max_subscriptions: usize,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            origin_host: None,
            origin_realm: "localdomain".into(),
            watchdog_interval_s: 30,
            max_message_bytes: 1 << 20,
            auto_enrol: false,
            max_subscriptions: 1_000_000,
        }
    }
}

impl Settings {
    pub(super) fn origin_host(&self) -> String {
        self.origin_host.clone().unwrap_or_else(|| {
            let machine = rustix::system::uname().nodename().to_string_lossy().into_owned();
            let label = machine.split('.').next().filter(|label| Name::parse(label).is_some());
            format!("{}.{}", label.unwrap_or("dialbook"), self.origin_realm)
        })
    }
}

fn identity<'de, D: Deserializer<'de>>(deserializer: D) -> Result<String, D::Error> {
    let text = String::deserialize(deserializer)?;
    match Name::parse(&text) {
        Some(_) if !text.ends_with('.') => Ok(text),
        _ => Err(D::Error::custom(format!("{text:?} is not a domain name without a last dot"))),
    }
}

fn some_identity<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<String>, D::Error> {
    identity(deserializer).map(Some)
}
