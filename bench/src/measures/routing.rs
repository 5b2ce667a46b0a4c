//! The routing registry over SDS's XML interface, against Redis.

use anyhow::Result;

use super::loaded::Loaded;
use super::{Bench, footprint, throughput};
use crate::generator::Shape;
use crate::report::{Goal, Row};
use crate::servers::{Placement, Redis, Routing, Store};

pub fn writes(bench: &Bench, goal: Goal) -> Result<Row> {
    let rates = throughput::write_rates::<Routing>(bench, Placement::Pinned, Shape::DEEP)?;
    Ok(Row::new(format!("SDS updateSubscriber, {}", Shape::DEEP), Redis::NAME, rates, goal))
}

pub fn memory(bench: &Bench, goal: Goal) -> Result<[Row; 2]> {
    let routing = Loaded::<Routing>::new(&bench.machine, bench.numbers)?;
    Ok(footprint::memory_rows("an SDS route", &routing, &bench.loaded()?.1, goal))
}
