//! Whether blocks have a quadratic step. With one, four times the blocks would cost four times as much each.

use anyhow::Result;

use super::Bench;
use crate::generator::{Outcome, Plan, Shape};
use crate::protocol::PdbiBlocks;
use crate::report::{Contrast, Figure, grouped};
use crate::servers::{Dialbook, Setup};
use crate::workload::{BlockRequest, Blocks, Layout};

const NUMBERS_PER_BLOCK: u64 = 20;
const GROWTH: u64 = 4;

pub fn measure(bench: &Bench) -> Result<Vec<Contrast>> {
    let many = bench.numbers.population() / NUMBERS_PER_BLOCK;
    let few = many / GROWTH;
    let mut rows = Vec::new();
    for (layout, how) in [(Layout::SideBySide, "side by side"), (Layout::CutFromMaster, "cut from one master")] {
        let write = |count| Ok(Figure::cost(load(bench, count, layout)?.1));
        let writes = bench.medians([&|| write(many), &|| write(few)])?;

        let read = |server: &Dialbook, count| {
            let blocks = Blocks::new(count, layout);
            server.running().drive::<PdbiBlocks>(bench.round(Shape::DEEP), |index| blocks.read(index)).map(Figure::cost)
        };
        let (large, small) = (load(bench, many, layout)?.0, load(bench, few, layout)?.0);
        let reads = bench.medians([&|| read(&large, many), &|| read(&small, few)])?;

        rows.extend([("write", writes), ("read", reads)].map(|(what, figures)| {
            let measure = format!("time a {what}, {} blocks {how}", grouped(many));
            Contrast::of_this_build(measure, format!("{} blocks", grouped(few)), figures)
        }));
    }
    Ok(rows)
}

/// A new server with `count` blocks, and the run that wrote them.
fn load(bench: &Bench, count: u64, layout: Layout) -> Result<(Dialbook, Outcome)> {
    let blocks = Blocks::new(count, layout);
    let server = Dialbook::fresh(&bench.machine, &Setup::default())?;
    if let Some(master) = blocks.master() {
        server.running().drive::<PdbiBlocks>(Plan::counted(Shape::SINGLE, 1), |_| BlockRequest::Write(master))?;
    }
    let outcome =
        server.running().drive::<PdbiBlocks>(Plan::counted(Shape::DEEP, count), |index| blocks.write(index))?;
    Ok((server, outcome))
}
