//! UDR's subscriber profiles over SOAP, against Redis: the rate of creating them, and the memory that they take.

use anyhow::Result;

use super::Bench;
use crate::generator::{Plan, Shape};
use crate::protocol::{Protocol, RespProfiles, UdrSoap};
use crate::report::{Figure, Goal, Row};
use crate::servers::{Dialbook, Placement, Redis, Running, Store};
use crate::workload::{Numbers, Operation, Profile};

/// There are this many times fewer profiles than the other measures have numbers.
const NUMBERS_PER_PROFILE: u64 = 10;

/// Redis has by far the lighter task: it sets one short key.
pub fn creates(bench: &Bench, goal: Goal) -> Result<Row> {
    let (numbers, plan) = (population(bench), bench.round(Shape::SHALLOW));
    let dialbook = || {
        let server = Dialbook::fresh_udr(&bench.machine)?;
        server.running().drive::<UdrSoap>(plan, |index| Profile::new(numbers, index)).map(Figure::rate)
    };
    let redis =
        || Redis::fresh(&bench.machine, Placement::Pinned)?.drive(numbers, Operation::Write, plan).map(Figure::rate);
    Ok(Row::new(format!("SOAP creates, {}", Shape::SHALLOW), Redis::NAME, bench.medians([&dialbook, &redis])?, goal))
}

/// Here Redis holds the same data, with a key for each of a profile's two.
pub fn memory(bench: &Bench, goal: Goal) -> Result<Row> {
    let dialbook = resident::<UdrSoap>(Dialbook::fresh_udr(&bench.machine)?.running(), population(bench))?;
    let redis =
        resident::<RespProfiles>(Redis::fresh(&bench.machine, Placement::Pinned)?.running(), population(bench))?;
    Ok(Row::new("resident bytes a profile, as written", Redis::NAME, [dialbook, redis], goal))
}

fn population(bench: &Bench) -> Numbers {
    Numbers::new(bench.numbers.population() / NUMBERS_PER_PROFILE)
}

fn resident<P: Protocol<Request = Profile>>(server: &Running, numbers: Numbers) -> Result<Figure> {
    server.drive::<P>(Plan::counted(Shape::DEEP, numbers.population()), |index| Profile::new(numbers, index))?;
    Ok(Figure::bytes(server.resident_bytes()?).per(numbers.population()))
}
