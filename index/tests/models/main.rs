//! Each structure against a plain model of it.

mod digits;
mod map;
mod ranges;

use proptest::test_runner::{Config, RngSeed};

fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(0xd1a1), failure_persistence: None, ..Config::default() }
}
