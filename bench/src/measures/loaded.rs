//! A store's data with all the numbers in it, written once and used by several measures.

use std::marker::PhantomData;
use std::time::{Duration, Instant};

use anyhow::Result;

use crate::generator::{Plan, Shape};
use crate::report::{Figure, grouped};
use crate::servers::{Folder, Machine, Placement, Store};
use crate::workload::{Numbers, Operation};

/// Reads after each restart, to show that it recovered the data and not only the number that was timed.
const SPOT_CHECKS: u64 = 10_000;

/// How a server last stopped.
#[derive(Clone, Copy, Debug)]
pub enum Stop {
    Clean,
    /// By SIGKILL, straight after the last write was answered.
    Killed,
}

/// The data as each kind of stop left it. Servers start on copies, since a server may tidy what it recovers and so
/// make the next round easier.
pub struct Loaded<S> {
    pub numbers: Numbers,
    /// The time for each write.
    pub write_cost: Figure,
    /// Resident bytes a number, straight after the last write.
    pub memory_as_written: Figure,
    /// Resident bytes a number, after a clean stop and a start.
    pub memory_after_restart: Figure,
    killed: Folder,
    clean: Folder,
    store: PhantomData<S>,
}

impl<S: Store> Loaded<S> {
    pub fn new(machine: &Machine, numbers: Numbers) -> Result<Self> {
        eprintln!("  writing {} numbers to {}", grouped(numbers.population()), S::NAME);
        let memory =
            |server: &S| anyhow::Ok(Figure::bytes(server.running().resident_bytes()?).per(numbers.population()));

        let server = S::fresh(machine, Placement::Pinned)?;
        let write_cost = Figure::cost(server.load(numbers)?);
        let memory_as_written = memory(&server)?;
        let killed = server.kill();

        let clean = recover::<S>(machine, Placement::Pinned, &killed, numbers)?.0.stop()?;
        let memory_after_restart = memory(&recover(machine, Placement::Pinned, &clean, numbers)?.0)?;
        Ok(Self { numbers, write_cost, memory_as_written, memory_after_restart, killed, clean, store: PhantomData })
    }

    /// A server with all the numbers.
    pub fn serve(&self, machine: &Machine, placement: Placement) -> Result<S> {
        Ok(recover(machine, placement, &self.clean, self.numbers)?.0)
    }

    /// The time from starting the process until it has answered a read correctly. The files are in the page cache.
    pub fn restart_time(&self, machine: &Machine, stop: Stop) -> Result<Figure> {
        let data = match stop {
            Stop::Clean => &self.clean,
            Stop::Killed => &self.killed,
        };
        Ok(Figure::time(recover::<S>(machine, Placement::Pinned, data, self.numbers)?.1))
    }
}

/// Starts a server on a copy of `data`, and returns it with the time that it took to answer its first read.
fn recover<S: Store>(
    machine: &Machine,
    placement: Placement,
    data: &Folder,
    numbers: Numbers,
) -> Result<(S, Duration)> {
    let copy = data.duplicate()?;
    let start = Instant::now();
    let server = S::start(machine, placement, copy)?;
    // The last number written is the one that a server still recovering would lack.
    let last = numbers.revision(Operation::Read, numbers.population() - 1, 0);
    server.running().drive::<S::Protocol>(Plan::counted(Shape::SINGLE, 1), |_| last)?;
    let time = start.elapsed();
    server.drive(numbers, Operation::Read, Plan::counted(Shape { connections: 1, ..Shape::DEEP }, SPOT_CHECKS))?;
    Ok((server, time))
}
