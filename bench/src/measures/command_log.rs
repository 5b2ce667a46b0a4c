//! What the command log costs. Its thread shares the server's core.

use std::fs;

use anyhow::Result;

use super::Bench;
use super::bench::Side;
use super::throughput::write_rate;
use crate::generator::Shape;
use crate::report::{Figure, Report};
use crate::servers::{Setup, Store};
use crate::workload::Operation;

/// Nothing is rotated away, so that the lines can be counted.
const SETTINGS: &str = "[command_log]\npath = \"commands.log\"\nmax_bytes = 1099511627776\n";

pub fn measure(bench: &Bench, report: &mut Report) -> Result<()> {
    for shape in [Shape::DEEP, Shape::SHALLOW] {
        let measure = format!("writes with the command log, {shape}");
        report.add_contrast(bench.contrast([&measure, "without it"], Ok, |&build, side| match side {
            Side::Case => logged_rate(bench, Setup::of(build), shape),
            Side::Baseline => write_rate(bench, &Setup::of(build), shape),
        })?);
    }
    Ok(())
}

/// Only logged writes count, or a log that left some out would look cheaper than it is.
fn logged_rate(bench: &Bench, setup: Setup, shape: Shape) -> Result<Figure> {
    let server = Store::fresh(&bench.machine, &setup.with(SETTINGS))?;
    let outcome = server.drive(bench.numbers, Operation::Write, bench.round(shape))?;
    let log = fs::read(server.stop()?.path().join("commands.log"))?;
    let logged = memchr::memmem::find_iter(&log, "\"request\"").count() as u64;
    let share = (logged as f64 / outcome.requests as f64).min(1.0);
    if share < 1.0 {
        eprintln!("      the command log fell behind, and has {logged} changes of {}", outcome.requests);
    }
    let rate = Figure::rate(outcome);
    Ok(Figure { value: rate.value * share, ..rate })
}
