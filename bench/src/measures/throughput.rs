//! Requests a second for single numbers.

use anyhow::Result;

use super::Bench;
use crate::contender::Contender;
use crate::generator::Shape;
use crate::report::{Comparison, Figure, Report};
use crate::servers::{Setup, Store};
use crate::workload::Operation;

pub fn writes(bench: &Bench, shape: Shape) -> Result<Comparison> {
    let round = |&it: &Contender| write_rate(bench, &Setup::of(it), shape);
    bench.compare(format!("writes, {shape}"), Contender::STORES_AND_FLOOR, Ok, round)
}

/// A timed round ends while the stores are still small, and before Redis has had to rewrite its log.
pub fn writes_of_all(bench: &Bench) -> Result<Comparison> {
    let load = |contender| {
        let outcome = match contender {
            Contender::Floor => Store::fresh(&bench.machine, &Setup::of(contender))?.load(bench.numbers)?,
            store => bench.loaded(store)?.writes,
        };
        Ok((contender, Figure::rate(outcome)))
    };
    let figures = bench.machine.present(Contender::STORES_AND_FLOOR).into_iter().map(load);
    Ok(Comparison::new(format!("writes of all numbers, {}", Shape::DEEP), figures.collect::<Result<Vec<_>>>()?))
}

pub fn reads(bench: &Bench, shape: Shape) -> Result<Comparison> {
    bench.compare(format!("reads, {shape}"), Contender::STORES_AND_FLOOR, Ok, |&contender| match contender {
        Contender::Floor => read_rate(bench, &Store::fresh(&bench.machine, &Setup::of(contender))?, shape),
        store => read_rate(bench, &bench.loaded(store)?.server, shape),
    })
}

pub fn two_shards(bench: &Bench, report: &mut Report) -> Result<()> {
    let (setup, shape) = (|contender| Setup::of(contender).unpinned(2), Shape::DEEP);
    let name = |work| format!("{work}, 2 shards, nothing pinned, {} deep", shape.depth);
    let write = |&it: &Contender| write_rate(bench, &setup(it), shape);
    report.add_comparison(bench.compare(name("writes"), Contender::STORES, Ok, write)?);
    let serve = |store| bench.loaded(store)?.serve(&bench.machine, &setup(store));
    report.add_comparison(bench.compare(name("reads"), Contender::STORES, serve, |it| read_rate(bench, it, shape))?);
    Ok(())
}

/// The peers get their usual `SET`.
pub fn sds_writes(bench: &Bench) -> Result<Comparison> {
    let round = |&it: &Contender| write_rate(bench, &Setup::of(it).listening(&["sds_xml"]), Shape::DEEP);
    bench.compare(format!("SDS updateSubscriber, {}", Shape::DEEP), Contender::STORES, Ok, round)
}

/// Each round has a new server, so that one's background work cannot run into another's turn.
pub(super) fn write_rate(bench: &Bench, setup: &Setup, shape: Shape) -> Result<Figure> {
    Store::fresh(&bench.machine, setup)?.drive(bench.numbers, Operation::Write, bench.round(shape)).map(Figure::rate)
}

pub(super) fn read_rate(bench: &Bench, server: &Store, shape: Shape) -> Result<Figure> {
    server.drive(bench.numbers, Operation::Read, bench.round(shape)).map(Figure::rate)
}
