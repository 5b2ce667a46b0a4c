//! Data that is written once and used by several measures.

use std::time::Instant;

use anyhow::Result;

use crate::contender::Contender;
use crate::generator::{Outcome, Plan, Shape};
use crate::protocol::{PdbiHandsets, UdrSoap};
use crate::report::{Figure, grouped};
use crate::servers::{Dialbook, Folder, Machine, Setup, Store};
use crate::workload::{Numbers, Operation, Profile};

/// Reads after each restart, to show that it recovered the data and not only the number that was timed.
const SPOT_CHECKS: u64 = 10_000;

/// Those of a dialbook that is provisioned and answers the network.
pub const LISTENERS: &[&str] = &["epap_pdbi", "udr_soap", "enum_dns", "diameter"];

/// How a server last stopped.
#[derive(Clone, Copy, Debug)]
pub enum Stop {
    Clean,
    /// By SIGKILL, straight after the last write was answered.
    Killed,
}

/// A store that was given all the numbers, killed, restarted, stopped and restarted again, and what that showed.
pub struct Loaded {
    pub numbers: Numbers,
    /// As it runs after the last restart. It is only to be read.
    pub server: Store,
    pub writes: Outcome,
    /// Resident bytes a number, straight after the last write.
    pub memory_as_written: Figure,
    /// Resident bytes a number, after a clean stop and a start.
    pub memory_after_restart: Figure,
    pub restart_after_kill: Figure,
    pub restart_after_stop: Figure,
    setup: Setup,
    /// The data as each stop left it. Servers start on copies, since a server may tidy what it recovers.
    killed: Folder,
    clean: Folder,
}

impl Loaded {
    pub fn new(machine: &Machine, setup: Setup, numbers: Numbers) -> Result<Self> {
        eprintln!("      writing {} numbers to {}", grouped(numbers.population()), setup.contender());
        let memory = |it: &Store| anyhow::Ok(Figure::bytes(it.running.resident_bytes()?).per(numbers.population()));

        let server = Store::fresh(machine, &setup)?;
        let writes = server.load(numbers)?;
        let memory_as_written = memory(&server)?;
        let killed = server.kill();
        let (server, restart_after_kill) = recover(machine, &setup, &killed, numbers)?;
        let clean = server.stop()?;
        let (server, restart_after_stop) = recover(machine, &setup, &clean, numbers)?;
        let memory_after_restart = memory(&server)?;
        Ok(Self {
            numbers,
            server,
            writes,
            memory_as_written,
            memory_after_restart,
            restart_after_kill,
            restart_after_stop,
            setup,
            killed,
            clean,
        })
    }

    /// Another server with all the numbers.
    pub fn serve(&self, machine: &Machine, setup: &Setup) -> Result<Store> {
        Ok(recover(machine, setup, &self.clean, self.numbers)?.0)
    }

    /// Times a restart again.
    pub fn restart_time(&self, machine: &Machine, stop: Stop) -> Result<Figure> {
        let data = match stop {
            Stop::Clean => &self.clean,
            Stop::Killed => &self.killed,
        };
        Ok(recover(machine, &self.setup, data, self.numbers)?.1)
    }
}

/// Starts a server on a copy of `data`, and returns it with the time until it answered a read correctly. The files are
/// in the page cache.
fn recover(machine: &Machine, setup: &Setup, data: &Folder, numbers: Numbers) -> Result<(Store, Figure)> {
    let copy = data.duplicate()?;
    let start = Instant::now();
    let server = Store::start(machine, setup, copy)?;
    // The last number written is the one that a server still recovering would lack.
    let last = numbers.revision(Operation::Read, numbers.population() - 1, 0);
    server.send(Plan::counted(Shape::SINGLE, 1), |_| last)?;
    let time = Figure::time(start.elapsed());
    server.drive(numbers, Operation::Read, Plan::counted(Shape { connections: 1, ..Shape::DEEP }, SPOT_CHECKS))?;
    Ok((server, time))
}

/// The data of a dialbook that has a ported number, a blocked handset and a profile for each of `records`.
pub fn provision(machine: &Machine, build: Contender, records: Numbers) -> Result<Folder> {
    eprintln!("      writing {} numbers, handsets and profiles to {build}", grouped(records.population()));
    let server = Dialbook::fresh(machine, &Setup::of(build).listening(LISTENERS))?;
    let all = Plan::counted(Shape::DEEP, records.population());
    server.store.load(records)?;
    server.drive::<PdbiHandsets>("epap_pdbi", all, |index| records.request(Operation::Write, index).dn)?;
    server.drive::<UdrSoap>("udr_soap", all, |index| Profile::new(records, index))?;
    server.store.stop()
}
