//! Whether each number costs more when there are ten times as many.
//!
//! Each size is written once, as that takes minutes. Reads and restarts are taken in rounds.

use anyhow::Result;

use super::Bench;
use super::loaded::{Loaded, Stop};
use crate::generator::Shape;
use crate::report::{Contrast, Figure, grouped};
use crate::servers::Setup;
use crate::workload::{Numbers, Operation};

const GROWTH: u64 = 10;

pub fn measure(bench: &Bench) -> Result<[Contrast; 6]> {
    let machine = &bench.machine;
    let small = Loaded::new(machine, Setup::default(), bench.numbers)?;
    let large = Loaded::new(machine, Setup::default(), Numbers::new(bench.numbers.population() * GROWTH))?;

    let restart = |size: &Loaded, stop| Ok(size.restart_time(machine, stop)?.per(size.numbers.population()));
    let restarts = |stop| bench.medians([&|| restart(&large, stop), &|| restart(&small, stop)]);
    let read =
        |size: &Loaded| size.server.drive(size.numbers, Operation::Read, bench.round(Shape::DEEP)).map(Figure::cost);

    let [at_large, at_small] = [&large, &small].map(|size| format!("at {}", grouped(size.numbers.population())));
    let row = |what, figures| Contrast::of_this_build(format!("{what}, {at_large}"), &at_small, figures);
    Ok([
        row("time a write", [large.writes, small.writes].map(Figure::cost)),
        row("time a read", bench.medians([&|| read(&large), &|| read(&small)])?),
        row("resident bytes a number as written", [large.memory_as_written, small.memory_as_written]),
        row("resident bytes a number after a restart", [large.memory_after_restart, small.memory_after_restart]),
        row("restart time a number after a clean stop", restarts(Stop::Clean)?),
        row("restart time a number after SIGKILL", restarts(Stop::Killed)?),
    ])
}
