//! An operator's day: the network's lookups at a fixed rate, beside provisioning in normal transactions.
//!
//! ENUM over UDP, S13 and Sh have equal shares of the lookups, and a third of each finds nothing. One client ports new
//! numbers, and waits for each reply. Latency counts from when a request was due.

use std::cell::Cell;
use std::net::SocketAddr;
use std::time::Duration;

use anyhow::Result;

use super::Bench;
use super::bench::take_turns;
use crate::contender::Contender;
use crate::generator::datagrams::{self, Datagrams};
use crate::generator::{Latency, Outcome, Plan, Shape, Streams, run_together};
use crate::protocol::{Naptr, PdbiTransactions, S13, Sh};
use crate::report::{Comparison, Figure, Report, grouped};
use crate::servers::{Dialbook, Setup};
use crate::workload::{Lookup, Numbers, TransactionStep};

/// Requests a second, of all kinds.
const RATE: u64 = 20_000;
const LOOKUP_SHARE: f64 = 0.95;
/// A server that has just started is still preparing its log.
const WARM_UP: Duration = Duration::from_millis(500);
/// Deep enough that a request is seldom held back by its connection.
const DIAMETER: Shape = Shape { connections: 4, depth: 64 };

/// The traffic, and the listeners that it goes to.
pub struct MixedTraffic {
    pub pdbi: SocketAddr,
    pub dns: SocketAddr,
    pub diameter: SocketAddr,
    /// Each must be a ported number, a blocked handset and a profile.
    pub records: Numbers,
    /// Requests a second.
    pub rate: f64,
    pub time: Duration,
    /// The index of each kind's first request: a multiple of a transaction's length, beyond those of earlier runs.
    pub first: u64,
}

impl MixedTraffic {
    /// Returns the outcomes of the lookups and of the provisioning.
    pub fn run(&self) -> Result<[Outcome; 2]> {
        let records = self.records;
        let paced = |shape| Plan::timed(shape, self.time).starting_at(self.first).paced(self.rate * LOOKUP_SHARE / 3.0);
        let number = |index| Lookup::number(records, index).or_miss(records, index);
        let handset = |index| Lookup::handset(records, index).or_miss(records, index);
        let profile = |index| Lookup::profile(records, index).or_miss(records, index);
        let mut naptr = Datagrams::<Naptr, _>::open(self.dns, paced(datagrams::SHAPE), number)?;
        let mut s13 = Streams::<S13, _>::open(self.diameter, paced(DIAMETER), handset)?;
        let mut sh = Streams::<Sh, _>::open(self.diameter, paced(DIAMETER), profile)?;

        let rate = self.rate * (1.0 - LOOKUP_SHARE);
        let steps = ((rate * self.time.as_secs_f64()) as u64).max(1).next_multiple_of(TransactionStep::PER_TRANSACTION);
        let (plan, step) = (Plan::counted(Shape::SINGLE, steps), |index| TransactionStep::new(records, index));
        let mut provisioning =
            Streams::<PdbiTransactions, _>::open(self.pdbi, plan.starting_at(self.first).paced(rate), step)?;

        let elapsed = run_together(&mut [&mut naptr, &mut s13, &mut sh, &mut provisioning])?;
        Ok([Outcome::of(&[&naptr, &s13, &sh], elapsed)?, Outcome::of(&[&provisioning], elapsed)?])
    }
}

pub fn measure(bench: &Bench, report: &mut Report) -> Result<()> {
    add_rows(bench, report, "one core", Setup::of)?;
    add_rows(bench, report, "2 shards", |build| bench.sharded(build, 2))
}

fn add_rows(bench: &Bench, report: &mut Report, place: &str, setup: impl Fn(Contender) -> Setup) -> Result<()> {
    let builds = bench.machine.present(Contender::BUILDS);
    let servers = builds.iter().map(|&build| bench.provisioned(setup(build))).collect::<Result<Vec<_>>>()?;
    let first = Cell::new(0);
    let run = |server: &Dialbook, time| {
        let traffic = MixedTraffic {
            pdbi: server.address("epap_pdbi")?,
            dns: server.address("enum_dns")?,
            diameter: server.address("diameter")?,
            records: bench.records,
            rate: RATE as f64,
            time,
            first: first.get(),
        };
        let [lookups, provisioning] = server.running().on_client_cores(|| traffic.run())?;
        first.set(
            (first.get() + lookups.requests + provisioning.requests).next_multiple_of(TransactionStep::PER_TRANSACTION),
        );
        anyhow::Ok([lookups.latency, provisioning.latency])
    };
    servers.iter().try_for_each(|server| run(server, WARM_UP).map(drop))?;
    let figures = take_turns(bench.rounds, &servers, |server| {
        let [lookups, provisioning] = run(server, bench.round_time)?;
        let with_all = |latency: Latency| Figure { latency: Some(latency), ..Figure::time(latency.p99) };
        Ok([with_all(lookups), Figure::time(lookups.p999), with_all(provisioning)])
    })?;
    for (at, what) in ["p99 of lookups", "p99.9 of lookups", "p99 of provisioning"].into_iter().enumerate() {
        let measure = format!("{what}, mixed at {}/s, {place}", grouped(RATE));
        report.add_comparison(Comparison::new(measure, builds.iter().zip(&figures).map(|(&who, it)| (who, it[at]))));
    }
    Ok(())
}
