//! No ordinary request locks every shard, and no lookup waits for a write to other keys.

mod all_shards;
mod races;
mod traffic;
mod waiting;

use crate::support::Site;

/// Enough that the keys of a chain seldom share one.
const SHARDS: usize = 8;
const LISTENERS: [&str; 8] =
    ["epap_pdbi", "udr_pdbi", "udr_soap", "sds_xml", "enum_dns", "diameter", "n5g_eir", "admin"];

fn site() -> Site {
    Site::with_listeners(LISTENERS)
}
