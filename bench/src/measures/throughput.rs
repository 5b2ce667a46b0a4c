//! Requests a second, against Redis.

use anyhow::Result;

use super::Bench;
use crate::generator::Shape;
use crate::report::{Figure, Goal, Row};
use crate::servers::{Dialbook, Placement, Redis, Store};
use crate::workload::Operation;

pub fn writes(bench: &Bench, shape: Shape, goal: Goal) -> Result<Row> {
    Ok(Row::new(
        format!("writes, {shape}"),
        Redis::NAME,
        write_rates::<Dialbook>(bench, Placement::Pinned, shape)?,
        goal,
    ))
}

/// A timed round ends while the stores are still small, and before Redis has had to rewrite its log.
pub fn writes_of_all(bench: &Bench, goal: Goal) -> Result<Row> {
    fn load<S: Store>(bench: &Bench) -> Result<Figure> {
        S::fresh(&bench.machine, Placement::Pinned)?.load(bench.numbers).map(Figure::rate)
    }

    let rates = bench.long_medians([&|| load::<Dialbook>(bench), &|| load::<Redis>(bench)])?;
    Ok(Row::new(format!("writes of all numbers, {}", Shape::DEEP), Redis::NAME, rates, goal))
}

pub fn reads(bench: &Bench, shape: Shape, goal: Goal) -> Result<Row> {
    Ok(Row::new(format!("reads, {shape}"), Redis::NAME, read_rates(bench, Placement::Pinned, shape)?, goal))
}

pub fn two_shards(bench: &Bench, write_goal: Goal, read_goal: Goal) -> Result<[Row; 2]> {
    let (placement, shape) = (Placement::Unpinned { shards: 2 }, Shape::DEEP);
    let name = |work| format!("{work}, 2 shards, nothing pinned, {} deep", shape.depth);
    Ok([
        Row::new(name("writes"), Redis::NAME, write_rates::<Dialbook>(bench, placement, shape)?, write_goal),
        Row::new(name("reads"), Redis::NAME, read_rates(bench, placement, shape)?, read_goal),
    ])
}

pub fn write_rates<S: Store>(bench: &Bench, placement: Placement, shape: Shape) -> Result<[Figure; 2]> {
    // Each round has a new server, so that one's background work cannot run into the other's turn.
    let dialbook = || rate(bench, &S::fresh(&bench.machine, placement)?, Operation::Write, shape);
    let redis = || rate(bench, &Redis::fresh(&bench.machine, placement)?, Operation::Write, shape);
    bench.medians([&dialbook, &redis])
}

fn read_rates(bench: &Bench, placement: Placement, shape: Shape) -> Result<[Figure; 2]> {
    let (dialbook, redis) = bench.loaded()?;
    let (dialbook, redis) = (dialbook.serve(&bench.machine, placement)?, redis.serve(&bench.machine, placement)?);
    bench.medians([&|| rate(bench, &dialbook, Operation::Read, shape), &|| rate(bench, &redis, Operation::Read, shape)])
}

fn rate(bench: &Bench, server: &impl Store, operation: Operation, shape: Shape) -> Result<Figure> {
    server.drive(bench.numbers, operation, bench.round(shape)).map(Figure::rate)
}
