//! Whether joining a pool costs more when the pool is large.

use anyhow::Result;

use super::Bench;
use crate::generator::{Plan, Shape};
use crate::protocol::{PoolRequest, UdrPool};
use crate::report::{Contrast, Figure, grouped};
use crate::servers::{Dialbook, Setup};

const NUMBERS_PER_MEMBER: u64 = 100;
const FEW: u64 = 10;
/// One connection, so that its subscriber joins and leaves by turns.
const SHAPE: Shape = Shape { connections: 1, depth: 64 };

pub fn measure(bench: &Bench) -> Result<Contrast> {
    let many = bench.numbers.population() / NUMBERS_PER_MEMBER;
    let figures = bench.medians([&|| cost(bench, many, many), &|| cost(bench, many, FEW)])?;
    Ok(Contrast::of_this_build(
        format!("time to join or leave a pool of {}", grouped(many)),
        format!("{FEW} members"),
        figures,
    ))
}

/// The store has as many subscribers whatever the pool's size. The one who comes and goes is amid the members.
fn cost(bench: &Bench, subscribers: u64, members: u64) -> Result<Figure> {
    let (server, visitor) = (Dialbook::fresh(&bench.machine, &Setup::default().listening(&["udr_soap"]))?, members / 2);
    let drive = |plan, request: &dyn Fn(u64) -> PoolRequest| server.running().drive::<UdrPool>(plan, request);
    drive(Plan::counted(Shape::SINGLE, 1), &|_| PoolRequest::CreatePool)?;
    drive(Plan::counted(Shape::DEEP, subscribers), &PoolRequest::CreateSubscriber)?;
    drive(Plan::counted(Shape::DEEP, members), &PoolRequest::Join)?;
    let by_turns = |index| if index % 2 == 0 { PoolRequest::Leave(visitor) } else { PoolRequest::Join(visitor) };
    drive(bench.round(SHAPE), &by_turns).map(Figure::cost)
}
