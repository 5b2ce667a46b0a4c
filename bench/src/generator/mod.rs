//! The load generator: one thread that keeps many connections busy and checks every reply.
//!
//! It has one core, as does the server, so it must be the cheaper of the two. A batch of replies costs one `read`,
//! one look at the clock and one `write`, and a request costs no allocation.

mod connection;
pub mod datagrams;
mod plan;
mod schedule;
mod streams;
#[cfg(test)]
mod tests;

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use anyhow::Result;
use hdrhistogram::Histogram;

pub use self::plan::{Limit, Plan, Shape};
pub use self::streams::Streams;
use crate::protocol::Protocol;

/// How long a server may owe replies and send none.
const PATIENCE: Duration = Duration::from_secs(60);

/// What a run achieved.
#[derive(Clone, Copy, Debug)]
pub struct Outcome {
    pub requests: u64,
    pub elapsed: Duration,
    pub latency: Latency,
    /// The processor time that the server took, if its process is known.
    pub server_time: Option<Duration>,
}

impl Outcome {
    /// What these loads achieved together, in that time.
    pub fn of(loads: &[&dyn Load], elapsed: Duration) -> Result<Self> {
        let mut latencies_ns = histogram()?;
        loads.iter().try_for_each(|load| latencies_ns.add(load.latencies_ns()))?;
        Ok(Self { requests: latencies_ns.len(), elapsed, latency: Latency::of(&latencies_ns), server_time: None })
    }

    /// Replies a second.
    pub fn rate(&self) -> f64 {
        self.requests as f64 / self.elapsed.as_secs_f64()
    }
}

/// Percentiles of the time from a request to its reply.
#[derive(Clone, Copy, Debug)]
pub struct Latency {
    pub p50: Duration,
    pub p99: Duration,
    pub p999: Duration,
}

impl Latency {
    fn of(latencies_ns: &Histogram<u64>) -> Self {
        let quantile = |quantile| Duration::from_nanos(latencies_ns.value_at_quantile(quantile));
        Self { p50: quantile(0.5), p99: quantile(0.99), p999: quantile(0.999) }
    }
}

/// One protocol's requests under one plan. It advances in steps, so that a thread can run several.
pub trait Load {
    /// Checks the replies that have come, sends the requests that are due, and returns whether any reply came.
    fn step(&mut self, start: Instant, waiting: Waiting) -> Result<bool>;

    /// Whether every request has been sent and answered.
    fn is_done(&self) -> bool;

    fn latencies_ns(&self) -> &Histogram<u64>;
}

/// Whether a step may sleep until a reply comes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Waiting {
    Allowed,
    Forbidden,
}

/// Sends over TCP the requests that `workload` gives for the plan's indexes, and waits for all their replies.
///
/// Fails at the first reply that is wrong.
pub fn run<P: Protocol>(address: SocketAddr, plan: Plan, workload: impl Fn(u64) -> P::Request) -> Result<Outcome> {
    run_alone(Streams::<P, _>::open(address, plan, workload)?)
}

fn run_alone(mut load: impl Load) -> Result<Outcome> {
    let elapsed = run_together(&mut [&mut load])?;
    Outcome::of(&[&load], elapsed)
}

/// Runs the loads side by side on this thread until all are done, and returns how long that took.
pub fn run_together(loads: &mut [&mut dyn Load]) -> Result<Duration> {
    let waiting = if loads.len() == 1 { Waiting::Allowed } else { Waiting::Forbidden };
    let start = Instant::now();
    while !loads.iter().all(|load| load.is_done()) {
        let mut heard = false;
        for load in loads.iter_mut() {
            heard |= load.step(start, waiting)?;
        }
        if !heard {
            std::thread::yield_now();
        }
    }
    Ok(start.elapsed())
}

fn histogram() -> Result<Histogram<u64>> {
    Ok(Histogram::new_with_max(Duration::from_secs(3600).as_nanos() as u64, 3)?)
}

fn nanos_since(start: Instant) -> u64 {
    start.elapsed().as_nanos() as u64
}
