//! The `[routing]` settings.

use std::num::NonZeroU16;

use serde::Deserialize;

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// Requests in a transaction or block.
    pub max_transaction_size: NonZeroU16,
    /// Seconds until an open transaction is rolled back. Zero is never.
    pub transaction_lifetime: u32,
    /// Records in each table of routes.
    pub max_records: Option<u64>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            max_transaction_size: const { NonZeroU16::new(50).unwrap() },
            transaction_lifetime: 60,
            max_records: None,
        }
    }
}
