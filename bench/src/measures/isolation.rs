//! Whether a lookup waits for a write of another key.

use std::cell::Cell;
use std::thread::{self, ScopedJoinHandle};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

use super::Bench;
use super::bench::take_turns;
use crate::contender::Contender;
use crate::generator::{Plan, Shape, datagrams};
use crate::protocol::Naptr;
use crate::report::{Comparison, Contrast, Figure};
use crate::servers::{Dialbook, Setup, Store};
use crate::workload::{Lookup, Numbers, Operation};

/// Few, since what is measured here is waiting.
const NUMBERS: u64 = 10_000;
/// How long ENUM is still watched after the write has failed.
const AFTERMATH: Duration = Duration::from_millis(200);

/// In the baseline the writer has a server of its own, so that it takes as much from the cores and the disk.
pub fn reader_beside_writer(bench: &Bench) -> Result<Contrast> {
    let (numbers, plan) = (Numbers::new(NUMBERS), bench.round(Shape::SINGLE));
    let names = ["a lone reader beside a lone writer, 1 shard", "that writer on another server"];
    bench.contrast(names, Ok, |&build, side| {
        let start = || Store::fresh(&bench.machine, &Setup::of(build).unpinned(1));
        let (read, other) = (start()?, start()?);
        read.load(numbers)?;
        let written = side.pick(&read, &other);
        thread::scope(|scope| {
            let writer = scope.spawn(|| written.drive(numbers, Operation::Write, plan.starting_at(NUMBERS)));
            let reads = read.drive(numbers, Operation::Read, plan);
            join(writer)?;
            // The server's processor time is not the reader's alone.
            Ok(Figure { server_seconds: None, ..Figure::rate(reads?) })
        })
    })
}

/// One round, which lasts until the server gives up on the write.
pub fn dead_standby(bench: &Bench) -> Result<Comparison> {
    let (numbers, builds) = (Numbers::new(NUMBERS), bench.machine.present(Contender::BUILDS));
    let silences = take_turns(1, &builds, |&build| {
        let setup = bench.sharded(build, 2).listening(&["epap_pdbi", "enum_dns"]);
        let mut pair = Dialbook::cluster(&bench.machine, &setup, 2)?;
        pair[0].store.load(numbers)?;
        // Dropping the standby kills it.
        pair.truncate(1);
        Ok([Figure::time(silence_during_write(&pair[0], numbers)?)])
    })?;
    let measure = "longest silence of ENUM while a write waits for a dead standby";
    Ok(Comparison::new(measure, builds.into_iter().zip(silences.into_flattened())))
}

fn silence_during_write(active: &Dialbook, numbers: Numbers) -> Result<Duration> {
    let (address, start) = (active.address("enum_dns")?, Instant::now());
    thread::scope(|scope| {
        let write = Plan::counted(Shape::SINGLE, 1).starting_at(NUMBERS);
        let writer = scope.spawn(move || (active.store.drive(numbers, Operation::Write, write), start.elapsed()));
        let last_waiting = Cell::new(start);
        let is_over = || {
            if !writer.is_finished() {
                last_waiting.set(Instant::now());
            }
            last_waiting.get().elapsed() > AFTERMATH
        };
        let silence = datagrams::longest_silence::<Naptr>(address, |index| Lookup::number(numbers, index), is_over);
        let (written, waited) = join(writer);
        let Err(error) = written else { anyhow::bail!("a pair acknowledged a write without its standby") };
        ensure!(waited > AFTERMATH, "the write did not wait for the standby: {error:#}");
        eprintln!("      the write failed after {}", Figure::time(waited));
        silence
    })
}

pub(super) fn join<T>(thread: ScopedJoinHandle<T>) -> T {
    thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}
