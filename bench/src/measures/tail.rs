//! Whether long-running work delays requests: p99.9 at half the maximum rate, with that work and without.
//!
//! The work is repeated from a round's start to its end, so that quiet moments do not dilute the percentile. The
//! writes are updates, so that every round has as much to checkpoint, export or scan. On two cores, the client of an
//! export or a scan shares the generator's, and the delay that it causes there counts against the server.

use std::cell::Cell;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use anyhow::Result;

use super::Bench;
use super::isolation::join;
use crate::generator::{Outcome, Plan, Shape};
use crate::report::{Contrast, Figure};
use crate::servers::{Dialbook, Setup};
use crate::workload::Operation;

type Work<'a> = &'a (dyn Fn() -> Result<()> + Sync);

pub fn measure(bench: &Bench) -> Result<Vec<Contrast>> {
    let server = Dialbook::fresh(&bench.machine, &Setup::default())?;
    server.store.load(bench.numbers)?;
    // Otherwise a checkpoint that the load set off could run into the rounds that are meant to be quiet.
    server.checkpoint()?;
    // Reads go first, as they expect the numbers as first written.
    let reads = rows(bench, &server, Operation::Read, "reads")?;
    let writes = rows(bench, &server, Operation::Update, "writes")?;
    Ok(reads.into_iter().chain(writes).collect())
}

fn rows(bench: &Bench, server: &Dialbook, operation: Operation, name: &str) -> Result<[Contrast; 3]> {
    // Each run goes on from the last, so that an update never repeats one and changes nothing.
    let next = Cell::new(0);
    let drive = |plan: Plan| {
        let outcome = server.store.drive(bench.numbers, operation, plan.starting_at(next.get()))?;
        next.set(next.get() + outcome.requests);
        Ok(outcome)
    };
    let [maximum] = bench.medians([&|| drive(bench.round(Shape::DEEP)).map(Figure::rate)])?;
    let half = maximum.per(2);
    let tail = || drive(bench.round(Shape::DEEP).paced(half.value)).map(p999);

    let (cores, population) = (bench.machine.spare_cores(), bench.numbers.population());
    let tail_during = |work: Work| during(&|| cores.confine_this_thread().and_then(|()| work()), tail);
    let [without, checkpoint, export, scan] = bench.medians([
        &tail,
        &|| tail_during(&|| server.checkpoint()),
        &|| tail_during(&|| server.export()),
        &|| tail_during(&|| server.scan(population)),
    ])?;
    Ok([("a checkpoint", checkpoint), ("an export", export), ("a full scan", scan)].map(|(work, figure)| {
        Contrast::of_this_build(format!("p99.9 of {name} at {half}, during {work}"), "without", [figure, without])
    }))
}

fn p999(outcome: Outcome) -> Figure {
    Figure { latency: Some(outcome.latency), ..Figure::time(outcome.latency.p999) }
}

/// Takes a figure while another thread does `work` over and over.
fn during(work: Work, take: impl Fn() -> Result<Figure>) -> Result<Figure> {
    let taken = AtomicBool::new(false);
    thread::scope(|scope| {
        let worker = scope.spawn(|| {
            while !taken.load(Ordering::Relaxed) {
                work()?;
            }
            anyhow::Ok(())
        });
        let figure = take();
        taken.store(true, Ordering::Relaxed);
        let worked = join(worker);
        figure.and_then(|figure| worked.map(|()| figure))
    })
}
