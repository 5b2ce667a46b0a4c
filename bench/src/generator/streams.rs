//! The generator over TCP.

use std::io::ErrorKind;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use hdrhistogram::Histogram;
use mio::{Events, Poll, Token};

use super::connection::Connection;
use super::schedule::Schedule;
use super::{Load, PATIENCE, Plan, Waiting, histogram, nanos_since};
use crate::protocol::Protocol;

/// The resolution of the poller's timeout.
const POLL_TICK: Duration = Duration::from_millis(1);

pub struct Streams<P: Protocol, W> {
    poll: Poll,
    events: Events,
    connections: Vec<Connection<P>>,
    workload: W,
    schedule: Schedule,
    latencies_ns: Histogram<u64>,
    /// The connection that is next offered the requests that have fallen due.
    turn: usize,
    now_ns: u64,
    /// When the last reply came.
    heard_ns: u64,
}

impl<P: Protocol, W: Fn(u64) -> P::Request> Load for Streams<P, W> {
    fn step(&mut self, start: Instant, waiting: Waiting) -> Result<bool> {
        if self.schedule.is_paced() || self.schedule.issued() == 0 {
            self.offer_due()?;
        }
        let timeout = if waiting == Waiting::Allowed { self.longest_sleep() } else { Duration::ZERO };
        if let Err(error) = self.poll.poll(&mut self.events, Some(timeout)) {
            ensure!(error.kind() == ErrorKind::Interrupted, error);
        }
        for event in &self.events {
            let connection = &mut self.connections[event.token().0];
            self.now_ns = connection.receive(start, &mut self.latencies_ns)?;
            self.heard_ns = self.now_ns;
            if !self.schedule.is_paced() {
                fill(connection, &mut self.schedule, &self.workload, self.now_ns);
            }
            connection.flush(self.poll.registry())?;
        }
        if self.events.is_empty() {
            self.now_ns = nanos_since(start);
            let silence = Duration::from_nanos(self.now_ns - self.heard_ns);
            ensure!(self.owed() == 0 || silence < PATIENCE, "no reply for {} s", silence.as_secs());
        }
        Ok(!self.events.is_empty())
    }

    fn is_done(&self) -> bool {
        self.owed() == 0 && self.schedule.is_over(self.now_ns)
    }

    fn latencies_ns(&self) -> &Histogram<u64> {
        &self.latencies_ns
    }
}

impl<P: Protocol, W: Fn(u64) -> P::Request> Streams<P, W> {
    pub fn open(address: SocketAddr, plan: Plan, workload: W) -> Result<Self> {
        let poll = Poll::new()?;
        let connections = (0..plan.shape.connections)
            .map(|id| Connection::open(address, plan.shape.depth, poll.registry(), Token(id)))
            .collect::<Result<_>>()
            .with_context(|| format!("cannot open {} connections to {address}", plan.shape.connections))?;
        Ok(Self {
            poll,
            events: Events::with_capacity(plan.shape.connections),
            connections,
            workload,
            schedule: Schedule::new(plan),
            latencies_ns: histogram()?,
            turn: 0,
            now_ns: 0,
            heard_ns: 0,
        })
    }

    /// The requests that have no reply yet.
    fn owed(&self) -> u64 {
        self.schedule.issued() - self.latencies_ns.len()
    }

    fn longest_sleep(&self) -> Duration {
        // The poller rounds a timeout up, and the oversleep would count as latency. So the last tick before a
        // request is due is spent polling.
        match self.schedule.until_due(self.now_ns) {
            Some(wait) if self.owed() < self.schedule.window() => wait.saturating_sub(2 * POLL_TICK),
            _ => PATIENCE,
        }
    }

    /// Sends what is due on as few connections as can take it, in rotation, since each costs a system call.
    fn offer_due(&mut self) -> Result<()> {
        for _ in 0..self.connections.len() {
            if !self.schedule.is_due(self.now_ns) {
                break;
            }
            let connection = &mut self.connections[self.turn];
            fill(connection, &mut self.schedule, &self.workload, self.now_ns);
            connection.flush(self.poll.registry())?;
            self.turn = (self.turn + 1) % self.connections.len();
        }
        Ok(())
    }
}

fn fill<P: Protocol>(
    connection: &mut Connection<P>,
    schedule: &mut Schedule,
    workload: &impl Fn(u64) -> P::Request,
    now_ns: u64,
) {
    for _ in 0..connection.room() {
        let Some((index, since_ns)) = schedule.take(now_ns) else { break };
        connection.enqueue(workload(index), since_ns);
    }
}
