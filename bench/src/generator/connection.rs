//! One pipelined connection.

use std::collections::VecDeque;
use std::io::{ErrorKind, Read, Write};
use std::net::SocketAddr;
use std::time::Instant;

use anyhow::{Result, anyhow, bail, ensure};
use hdrhistogram::Histogram;
use mio::net::TcpStream;
use mio::{Interest, Registry, Token};

use super::{PATIENCE, nanos_since};
use crate::protocol::{Protocol, Reply, Unmatched};

/// No reply may be longer.
const INPUT_BYTES: usize = 64 * 1024;

/// How much of a wrong reply an error shows.
const EXCERPT_BYTES: usize = 120;

pub struct Connection<P: Protocol> {
    stream: TcpStream,
    token: Token,
    depth: usize,
    /// The unanswered requests, oldest first, each with the time from which its latency counts.
    in_flight: VecDeque<(P::Request, u64)>,
    output: Vec<u8>,
    /// Whether the socket refused some output, so that the poller is watching for room.
    congested: bool,
    input: Box<[u8]>,
    input_len: usize,
}

impl<P: Protocol> Connection<P> {
    pub fn open(address: SocketAddr, depth: usize, registry: &Registry, token: Token) -> Result<Self> {
        let mut stream = std::net::TcpStream::connect_timeout(&address, PATIENCE)?;
        stream.set_nodelay(true)?;
        stream.set_read_timeout(Some(PATIENCE))?;
        greet::<P>(&mut stream)?;
        stream.set_nonblocking(true)?;
        let mut stream = TcpStream::from_std(stream);
        registry.register(&mut stream, token, Interest::READABLE)?;
        Ok(Self {
            stream,
            token,
            depth,
            in_flight: VecDeque::with_capacity(depth),
            output: Vec::new(),
            congested: false,
            input: vec![0; INPUT_BYTES].into(),
            input_len: 0,
        })
    }

    /// How many more requests may be in flight.
    pub fn room(&self) -> usize {
        self.depth - self.in_flight.len()
    }

    #[inline]
    pub fn enqueue(&mut self, request: P::Request, since_ns: u64) {
        P::encode(&request, &mut self.output);
        self.in_flight.push_back((request, since_ns));
    }

    /// Sends as much of the queued requests as the socket takes.
    pub fn flush(&mut self, registry: &Registry) -> Result<()> {
        while !self.output.is_empty() {
            match self.stream.write(&self.output) {
                Ok(written) => drop(self.output.drain(..written)),
                Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                Err(error) => return Err(error.into()),
            }
        }
        let congested = !self.output.is_empty();
        if congested != self.congested {
            let interest = if congested { Interest::READABLE | Interest::WRITABLE } else { Interest::READABLE };
            registry.reregister(&mut self.stream, self.token, interest)?;
            self.congested = congested;
        }
        Ok(())
    }

    /// Checks the replies that have arrived and records their latencies. Returns the time since `start`.
    pub fn receive(&mut self, start: Instant, latencies_ns: &mut Histogram<u64>) -> Result<u64> {
        loop {
            match self.stream.read(&mut self.input[self.input_len..]) {
                Ok(0) => bail!("the server closed a connection"),
                Ok(read) => self.input_len += read,
                Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                Err(error) => return Err(error.into()),
            }
            // A short read has emptied the socket, and new bytes raise a new event. Reading on until `WouldBlock`
            // would add a third system call to every two.
            let drained = self.input_len < self.input.len();
            let now_ns = nanos_since(start);
            self.check_replies(now_ns, latencies_ns)?;
            if drained {
                return Ok(now_ns);
            }
        }
    }

    fn check_replies(&mut self, now_ns: u64, latencies_ns: &mut Histogram<u64>) -> Result<()> {
        let mut rest = &self.input[..self.input_len];
        // Requests that were sent together have one latency, which is recorded once with their count.
        let (mut group_since_ns, mut group_len) = (now_ns, 0);
        let mut record = |since_ns: u64, count| {
            if count > 0 {
                latencies_ns.saturating_record_n(now_ns - since_ns, count);
            }
        };
        while let Some((request, since_ns)) = self.in_flight.front() {
            let mut reply = Reply::new(rest);
            match P::check(request, &mut reply) {
                Ok(()) => rest = reply.rest(),
                Err(Unmatched::Incomplete) => break,
                Err(Unmatched::Wrong) => {
                    let mut sent = Vec::new();
                    P::encode(request, &mut sent);
                    return Err(wrong_reply(&sent, rest));
                }
            }
            if *since_ns != group_since_ns {
                record(group_since_ns, group_len);
                (group_since_ns, group_len) = (*since_ns, 0);
            }
            group_len += 1;
            self.in_flight.pop_front();
        }
        record(group_since_ns, group_len);
        ensure!(rest.is_empty() || !self.in_flight.is_empty(), "a reply to no request: {}", excerpt(rest));
        ensure!(rest.len() < INPUT_BYTES, "an overlong reply: {}", excerpt(rest));
        let unchecked = self.input_len - rest.len()..self.input_len;
        self.input_len = unchecked.len();
        self.input.copy_within(unchecked, 0);
        Ok(())
    }
}

fn greet<P: Protocol>(stream: &mut std::net::TcpStream) -> Result<()> {
    stream.write_all(P::GREETING)?;
    let (mut input, mut len) = ([0; 1024], 0);
    loop {
        match P::check_greeting(&mut Reply::new(&input[..len])) {
            Ok(()) => return Ok(()),
            Err(Unmatched::Wrong) => return Err(wrong_reply(P::GREETING, &input[..len])),
            Err(Unmatched::Incomplete) => match stream.read(&mut input[len..])? {
                0 => bail!("the server closed the connection"),
                read => len += read,
            },
        }
    }
}

#[cold]
fn wrong_reply(sent: &[u8], received: &[u8]) -> anyhow::Error {
    anyhow!("a wrong reply\n  sent:     {}\n  received: {}", excerpt(sent), excerpt(received))
}

fn excerpt(bytes: &[u8]) -> impl std::fmt::Display {
    bytes[..bytes.len().min(EXCERPT_BYTES)].escape_ascii()
}
