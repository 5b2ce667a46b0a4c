//! The generator alone.

use std::net::ToSocketAddrs;
use std::num::{NonZeroU16, NonZeroU32, NonZeroU64};
use std::time::Duration;

use anyhow::{Context, Result};
use clap::value_parser;

use crate::generator::{self, Limit, Plan, Shape};
use crate::protocol::{Pdbi, PdbiFloor, Resp};
use crate::report::{Figure, grouped};
use crate::workload::{Numbers, Operation};

/// Put load on a running server, check every reply, and print the rate and the latency
///
/// Each request's index stands for a number, so runs can build on one another. First write the population
/// (`--operation write --count N --numbers N`), then read, update or delete it with the same `--numbers`. Reads expect
/// the numbers as first written. To write or update more, start with `--first` where the last such run ended.
///
/// Writes create numbers from 440000000000 up, so use a server that holds no real data. dialbook's
/// `epap_pdbi.max_connections` must allow the connections.
#[derive(clap::Args)]
pub struct Load {
    /// The server, as HOST:PORT
    address: String,
    /// What the server speaks
    #[arg(long, value_enum, default_value_t = Wire::Pdbi)]
    protocol: Wire,
    /// What each request does
    #[arg(long, value_enum, default_value_t = Operation::Read)]
    operation: Operation,
    /// How many connections to open
    #[arg(long, default_value = "16")]
    connections: NonZeroU16,
    /// The most requests that each connection has unanswered
    #[arg(long, default_value = "64")]
    depth: NonZeroU16,
    /// Stop after this many requests, and not after a time
    #[arg(long, conflicts_with = "seconds")]
    count: Option<NonZeroU64>,
    /// Stop after this long
    #[arg(long, default_value = "10", value_parser = super::seconds)]
    seconds: Duration,
    /// Send this many requests a second, and count latency from when each was due [default: as many as are answered]
    #[arg(long)]
    rate: Option<NonZeroU32>,
    /// The index of the first request
    #[arg(long, default_value_t = 0, value_parser = value_parser!(u64).range(..=Numbers::MAX))]
    first: u64,
    /// The size of the population, which reads and updates choose from
    #[arg(long, default_value_t = 10_000_000, value_parser = value_parser!(u64).range(1..=Numbers::MAX))]
    numbers: u64,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Wire {
    /// EPAP PDBI in single-transaction mode
    Pdbi,
    /// Redis's protocol
    Redis,
    /// PDBI with the fixed replies of the `floor` subcommand
    Floor,
}

impl Load {
    pub fn run(self) -> Result<()> {
        let unknown = || format!("cannot resolve {}, which must be HOST:PORT", self.address);
        let address = self.address.to_socket_addrs().with_context(unknown)?.next().with_context(unknown)?;
        let plan = Plan {
            shape: Shape { connections: self.connections.get().into(), depth: self.depth.get().into() },
            limit: self.count.map_or(Limit::Time(self.seconds), |count| Limit::Requests(count.get())),
            first: self.first,
            rate: self.rate.map(|rate| rate.get().into()),
        };
        let numbers = Numbers::new(self.numbers);
        let workload = |index| numbers.request(self.operation, index);
        let outcome = match self.protocol {
            Wire::Pdbi => generator::run::<Pdbi>(address, plan, workload),
            Wire::Floor => generator::run::<PdbiFloor>(address, plan, workload),
            Wire::Redis => generator::run::<Resp>(address, plan, workload),
        }?;

        println!("{} requests in {}, {}", grouped(outcome.requests), Figure::time(outcome.elapsed), plan.shape);
        println!("rate: {}", Figure::rate(outcome));
        println!("p50 / p99 / p99.9: {}", outcome.latency);
        Ok(())
    }
}
