//! What the simulations of the log and of the cluster put in place of a disk, a clock and threads.

pub mod disk;
mod file;
pub mod host;
pub mod replica;
pub mod scheduler;

use std::collections::BTreeMap;
use std::ops::Range;

/// How often each notable thing has happened.
pub type Events = BTreeMap<&'static str, u64>;

/// Those that the environment variable `SEEDS` chooses, if it is set.
pub fn chosen_seeds() -> Option<Range<u64>> {
    let range = std::env::var("SEEDS").ok()?;
    let ends = range.split_once("..").and_then(|(first, end)| Some(first.parse().ok()?..end.parse().ok()?));
    Some(ends.expect("SEEDS is a range such as 0..1000"))
}
