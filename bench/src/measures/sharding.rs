//! What having several shards adds to the cost of a request.

use anyhow::Result;

use super::Bench;
use super::throughput::write_rate;
use crate::generator::Shape;
use crate::report::{Figure, Report};
use crate::servers::{Setup, Store};
use crate::workload::Operation;

/// Far more than is written, so that what is measured is the keeping of the count.
const CAPACITY: &str = "[portability]\nmax_dns = 1000000000\n";

pub fn processor_time(bench: &Bench, report: &mut Report) -> Result<()> {
    let setup = |build, shards| Setup::of(build).unpinned(shards).without_busy_polling();
    let cost = |server: Store, operation| {
        server.drive(bench.numbers, operation, bench.round(Shape::DEEP)).map(Figure::processor_cost)
    };
    for &shards in &bench.shards {
        let name = |request| format!("processor time a {request}, {shards} shards, {} deep", Shape::DEEP.depth);
        report.add_contrast(bench.contrast([&name("read"), "1 shard"], Ok, |&build, side| {
            cost(bench.loaded(build)?.serve(&bench.machine, &setup(build, side.pick(shards, 1)))?, Operation::Read)
        })?);
        report.add_contrast(bench.contrast([&name("write"), "1 shard"], Ok, |&build, side| {
            cost(Store::fresh(&bench.machine, &setup(build, side.pick(shards, 1)))?, Operation::Write)
        })?);
    }
    Ok(())
}

pub fn capacity(bench: &Bench, report: &mut Report) -> Result<()> {
    for &shards in &bench.shards {
        let measure = format!("writes with `max_dns` set, {shards} shards, 1 deep");
        report.add_contrast(bench.contrast([&measure, "without it"], Ok, |&build, side| {
            write_rate(bench, &bench.sharded(build, shards).with(side.pick(CAPACITY, "")), Shape::SHALLOW)
        })?);
    }
    Ok(())
}
