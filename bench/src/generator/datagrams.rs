//! The generator over UDP, for a protocol whose first two bytes tie an answer to its request.

use std::io::{ErrorKind, IoSlice};
use std::net::{SocketAddr, UdpSocket};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use hdrhistogram::Histogram;
use rustix::net::{MMsgHdr, SendAncillaryBuffer, SendFlags, sendmmsg};

use super::schedule::Schedule;
use super::{Load, Outcome, Plan, Shape, Waiting, histogram, nanos_since, run_alone};
use crate::protocol::{Protocol, Reply};

/// So few are in flight that the kernel drops none.
pub const SHAPE: Shape = Shape { connections: 1, depth: 128 };
/// Answers that are taken before new requests are sent in their place.
const BATCH: usize = 32;
const PATIENCE: Duration = Duration::from_secs(10);
const ANSWER_BYTES: usize = 2048;

/// The pause between the questions of [`longest_silence`], and so its resolution.
const PROBE_INTERVAL: Duration = Duration::from_millis(1);

/// Sends the requests that `workload` gives for the plan's indexes, and fails at an answer that is wrong or lost.
pub fn run<P: Protocol>(address: SocketAddr, plan: Plan, workload: impl Fn(u64) -> P::Request) -> Result<Outcome> {
    run_alone(Datagrams::<P, _>::open(address, plan, workload)?)
}

/// One socket, which has the plan's whole window in flight. It never sleeps.
pub struct Datagrams<P: Protocol, W> {
    socket: UdpSocket,
    workload: W,
    schedule: Schedule,
    /// By id, each with the time from which its latency counts.
    in_flight: Vec<Option<(P::Request, u64)>>,
    free_ids: Vec<u16>,
    output: Vec<Vec<u8>>,
    latencies_ns: Histogram<u64>,
    now_ns: u64,
    /// When an answer last came, or none was owed.
    heard_ns: u64,
}

impl<P: Protocol, W: Fn(u64) -> P::Request> Load for Datagrams<P, W> {
    fn step(&mut self, start: Instant, _: Waiting) -> Result<bool> {
        self.now_ns = nanos_since(start);
        if self.owes_none() {
            self.heard_ns = self.now_ns;
        }
        ensure!(Duration::from_nanos(self.now_ns - self.heard_ns) < PATIENCE, "an answer was lost");
        self.send_due()?;
        self.receive(start)
    }

    fn is_done(&self) -> bool {
        self.owes_none() && self.schedule.is_over(self.now_ns)
    }

    fn latencies_ns(&self) -> &Histogram<u64> {
        &self.latencies_ns
    }
}

impl<P: Protocol, W: Fn(u64) -> P::Request> Datagrams<P, W> {
    pub fn open(address: SocketAddr, plan: Plan, workload: W) -> Result<Self> {
        let schedule = Schedule::new(plan);
        let window = u16::try_from(schedule.window()).context("more requests are in flight than there are ids")?;
        Ok(Self {
            socket: connect(address)?,
            workload,
            schedule,
            in_flight: (0..window).map(|_| None).collect(),
            free_ids: (0..window).collect(),
            output: vec![Vec::new(); window.into()],
            latencies_ns: histogram()?,
            now_ns: 0,
            heard_ns: 0,
        })
    }

    fn owes_none(&self) -> bool {
        self.free_ids.len() == self.in_flight.len()
    }

    fn send_due(&mut self) -> Result<()> {
        let mut count = 0;
        while let Some(&id) = self.free_ids.last()
            && let Some((index, since_ns)) = self.schedule.take(self.now_ns)
        {
            self.free_ids.pop();
            let (request, _) = self.in_flight[usize::from(id)].insert(((self.workload)(index), since_ns));
            encode::<P>(id, request, &mut self.output[count]);
            count += 1;
        }
        send_all(&self.socket, &self.output[..count])
    }

    fn receive(&mut self, start: Instant) -> Result<bool> {
        let mut buffer = [0; ANSWER_BYTES];
        for taken in 0..BATCH {
            let Some((id, answer)) = next_answer(&self.socket, &mut buffer)? else { return Ok(taken > 0) };
            let asked = self.in_flight.get_mut(usize::from(id)).and_then(Option::take);
            let (request, since_ns) = asked.context("an answer is unasked for")?;
            ensure!(P::check(&request, &mut Reply::new(answer)).is_ok(), "a wrong answer: {}", answer.escape_ascii());
            self.heard_ns = nanos_since(start);
            self.latencies_ns.saturating_record(self.heard_ns - since_ns);
            self.free_ids.push(id);
        }
        Ok(true)
    }
}

/// Asks a DNS server at short intervals until `is_over`, and returns the longest time without a right answer.
///
/// SERVFAIL and a lost answer count as silence. Any other wrong answer is an error.
pub fn longest_silence<P: Protocol>(
    address: SocketAddr,
    workload: impl Fn(u64) -> P::Request,
    is_over: impl Fn() -> bool,
) -> Result<Duration> {
    const SERVFAIL: u8 = 2;
    let socket = connect(address)?;
    let (mut question, mut buffer) = (Vec::new(), [0; ANSWER_BYTES]);
    let (mut next_id, mut heard, mut longest) = (0_u16, Instant::now(), Duration::ZERO);
    while !is_over() {
        encode::<P>(next_id, &workload(next_id.into()), &mut question);
        socket.send(&question)?;
        next_id = next_id.wrapping_add(1);
        std::thread::sleep(PROBE_INTERVAL);
        longest = longest.max(heard.elapsed());
        while let Some((id, answer)) = next_answer(&socket, &mut buffer)? {
            if P::check(&workload(id.into()), &mut Reply::new(answer)).is_ok() {
                heard = Instant::now();
            } else if answer.get(1).is_none_or(|flags| flags & 0xf != SERVFAIL) {
                bail!("a wrong answer: {}", answer.escape_ascii());
            }
        }
    }
    Ok(longest)
}

fn connect(address: SocketAddr) -> Result<UdpSocket> {
    let socket = UdpSocket::bind((address.ip(), 0))?;
    socket.connect(address)?;
    socket.set_nonblocking(true)?;
    Ok(socket)
}

fn encode<P: Protocol>(id: u16, request: &P::Request, datagram: &mut Vec<u8>) {
    datagram.clear();
    datagram.extend(id.to_be_bytes());
    P::encode(request, datagram);
}

/// The id and the rest of an answer, if one has come.
fn next_answer<'a>(socket: &UdpSocket, buffer: &'a mut [u8]) -> Result<Option<(u16, &'a [u8])>> {
    let length = match socket.recv(buffer) {
        Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(None),
        length => length?,
    };
    let (id, rest) = buffer[..length].split_first_chunk().context("an answer has no id")?;
    Ok(Some((u16::from_be_bytes(*id), rest)))
}

fn send_all(socket: &UdpSocket, datagrams: &[Vec<u8>]) -> Result<()> {
    let slices: Vec<_> = datagrams.iter().map(|datagram| [IoSlice::new(datagram)]).collect();
    let mut controls: Vec<_> = datagrams.iter().map(|_| SendAncillaryBuffer::default()).collect();
    let mut headers: Vec<_> = slices.iter().zip(&mut controls).map(|(it, control)| MMsgHdr::new(it, control)).collect();
    let mut sent = 0;
    while sent < headers.len() {
        sent += sendmmsg(socket, &mut headers[sent..], SendFlags::empty())?;
    }
    Ok(())
}
