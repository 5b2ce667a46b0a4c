//! Whether memory and disk follow the live data, and not its history.
//!
//! Each generation of numbers is updated, deleted and replaced by as many in a new range, so that what a delete
//! leaves behind is never reused by chance. At the end nine numbers in ten are deleted, scattered among the rest.

use std::thread;
use std::time::Duration;

use anyhow::Result;

use super::Bench;
use crate::generator::{Plan, Shape};
use crate::protocol::Pdbi;
use crate::report::{Contrast, Figure};
use crate::servers::{Dialbook, Setup};
use crate::workload::Operation;

/// An update and a delete of each number in each makes ten times the data's size.
const GENERATIONS: u64 = 5;

const USES: [&str; 2] = ["resident memory", "disk"];
/// Long enough for the server to notice that writes have paused.
const PAUSE: Duration = Duration::from_millis(2500);

pub fn measure(bench: &Bench) -> Result<Vec<Contrast>> {
    let (numbers, population) = (bench.numbers, bench.numbers.population());
    let server = Dialbook::fresh(&bench.machine, &Setup::default())?;
    let apply = |operation, generation: u64, count| {
        let plan = Plan::counted(Shape::DEEP, count).starting_at(generation * population);
        let updates = u64::from(operation == Operation::Update);
        server.running().drive::<Pdbi>(plan, |index| numbers.revision(operation, index, updates))
    };

    server.store.load(numbers)?;
    let loaded = uses(&server)?;
    for generation in 0..GENERATIONS {
        eprintln!("  generation {} of {GENERATIONS}", generation + 1);
        apply(Operation::Update, generation, population)?;
        apply(Operation::Delete, generation, population)?;
        apply(Operation::Write, generation + 1, population)?;
    }
    let churned = uses(&server)?;
    apply(Operation::Delete, GENERATIONS, population - population / 10)?;
    let thinned = uses(&server)?;
    server.scan(population / 10)?;

    let mut rows = Vec::new();
    for (when, figures) in [("after 10× in updates and deletes", churned), ("after then deleting 90%", thinned)] {
        for ((what, now), before) in USES.into_iter().zip(figures).zip(loaded) {
            rows.push(Contrast::of_this_build(format!("{what}, {when}"), "as first written", [now, before]));
        }
    }
    Ok(rows)
}

/// A figure for each of [`USES`].
fn uses(server: &Dialbook) -> Result<[Figure; 2]> {
    thread::sleep(PAUSE);
    Ok([server.running().resident_bytes()?, server.running().disk_bytes()?].map(Figure::bytes))
}
