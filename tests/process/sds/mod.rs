//! SDS.

mod files;
mod races;
mod wire;

use crate::support::{Site, sds};

fn site() -> Site {
    Site::with_listeners(sds::LISTENERS)
}

/// The `n`th of a million IMSIs, as an element. Shards keep neighbouring numbers together, so these lie far apart.
fn imsi(n: usize) -> String {
    format!("<imsi>{}</imsi>", crate::dn(n))
}

fn route(n: usize, destination: &str) -> String {
    sds::request("updateSubscriber", &format!("{}<ltehss>{destination}</ltehss>", imsi(n)))
}
