//! Replicated writes. All the nodes and the generator share the machine's cores and its disk.

use std::array;

use anyhow::Result;

use super::Bench;
use super::bench::{Side, take_turns};
use super::throughput::write_rate;
use crate::contender::Contender;
use crate::generator::{Outcome, Shape};
use crate::protocol::RespWaiting;
use crate::report::{Comparison, Contrast, Figure, Pair, Report};
use crate::servers::{Dialbook, Running, Setup, start_replicated};
use crate::workload::Operation;

const NODES: usize = 3;
const DEPTH: usize = Shape::DEEP.depth;

/// The clusters take turns with a lone node of each build.
pub fn measure(bench: &Bench, report: &mut Report) -> Result<()> {
    let (stores, builds) = (bench.machine.present(Contender::STORES), bench.machine.present(Contender::BUILDS));
    let clusters = stores.iter().map(|&store| (store, Side::Case));
    let entrants: Vec<_> = clusters.chain(builds.iter().map(|&build| (build, Side::Baseline))).collect();
    let figures = take_turns(bench.rounds, &entrants, |&(store, side)| {
        let setup = Setup::of(store).unpinned(1);
        Ok([match side {
            Side::Case => replicated_rate(bench, &setup)?,
            Side::Baseline => write_rate(bench, &setup, Shape::DEEP)?,
        }])
    })?;
    let (replicated, lone) = figures.as_flattened().split_at(stores.len());

    let measure = format!("writes to {NODES} nodes, {DEPTH} deep");
    report.add_comparison(Comparison::new(&measure, stores.into_iter().zip(replicated.iter().copied())));
    // The builds are the first of the stores.
    let pairs =
        builds.into_iter().enumerate().map(|(at, build)| Pair { build, case: replicated[at], baseline: lone[at] });
    report.add_contrast(Contrast { measure, baseline: "a lone node".into(), pairs: pairs.collect() });
    Ok(())
}

/// The processor time that comes with it is the active node's alone.
fn replicated_rate(bench: &Bench, setup: &Setup) -> Result<Figure> {
    if !setup.contender().is_dialbook() {
        return write_and_wait(bench, &start_replicated(&bench.machine, setup, NODES)?[0]);
    }
    let nodes = Dialbook::cluster(&bench.machine, setup, NODES)?;
    nodes[0].store.drive(bench.numbers, Operation::Write, bench.round(Shape::DEEP)).map(Figure::rate)
}

/// To the generator, a whole pipeline with its `WAIT` is one request.
fn write_and_wait(bench: &Bench, primary: &Running) -> Result<Figure> {
    let write = |index| bench.numbers.request(Operation::Write, index);
    let pipeline = |index: u64| array::from_fn(|at| write(index * DEPTH as u64 + at as u64));
    let outcome = primary.drive::<RespWaiting<DEPTH>>(bench.round(Shape { depth: 1, ..Shape::DEEP }), pipeline)?;
    Ok(Figure::rate(Outcome { requests: outcome.requests * DEPTH as u64, ..outcome }))
}
