//! The description of a run.

use std::fmt;
use std::time::Duration;

/// How many requests are in flight, and where.
#[derive(Clone, Copy, Debug)]
pub struct Shape {
    pub connections: usize,
    /// The most requests that one connection has unanswered.
    pub depth: usize,
}

impl Shape {
    /// Bulk provisioning: the server's cost for each request decides.
    pub const DEEP: Self = Self { connections: 32, depth: 64 };
    /// Many clients that each wait for their reply: system calls and group commit decide.
    pub const SHALLOW: Self = Self { connections: 32, depth: 1 };
    /// One client that waits for each reply: latency decides.
    pub const SINGLE: Self = Self { connections: 1, depth: 1 };
    /// A policy server's pool of HTTP connections.
    pub const SOAP: Self = Self { connections: 16, depth: 4 };
}

impl fmt::Display for Shape {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let plural = if self.connections == 1 { "" } else { "s" };
        write!(f, "{} connection{plural}, {} deep", self.connections, self.depth)
    }
}

/// When a run stops sending.
#[derive(Clone, Copy, Debug)]
pub enum Limit {
    Requests(u64),
    Time(Duration),
}

/// What to send, how fast and for how long.
#[derive(Clone, Copy, Debug)]
pub struct Plan {
    pub shape: Shape,
    pub limit: Limit,
    /// The index of the first request.
    pub first: u64,
    /// Requests a second. Without it, each reply is followed at once by a new request.
    pub rate: Option<f64>,
}

impl Plan {
    /// `requests` requests, as fast as the server answers.
    pub fn counted(shape: Shape, requests: u64) -> Self {
        Self { shape, limit: Limit::Requests(requests), first: 0, rate: None }
    }

    /// As many requests as the server answers in `time`.
    pub fn timed(shape: Shape, time: Duration) -> Self {
        Self { shape, limit: Limit::Time(time), first: 0, rate: None }
    }

    pub fn starting_at(self, first: u64) -> Self {
        Self { first, ..self }
    }

    pub fn paced(self, rate: f64) -> Self {
        Self { rate: Some(rate), ..self }
    }
}
