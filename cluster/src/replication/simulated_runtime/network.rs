//! Connections between machines. As with TCP, bytes arrive in order, and those that can't get through wait.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::future::poll_fn;
use std::io::{self, ErrorKind, IoSlice};
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker, ready};
use std::time::Duration;

use bytes::{Buf, Bytes};
use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::sync::mpsc;

use super::executor::{self, Alarm};
use super::machine::{MachineId, Time, nearly};

/// The connections that one machine makes to another.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Route {
    pub caller: MachineId,
    pub called: MachineId,
}

#[derive(Default)]
pub struct Network {
    pub round_trip: Duration,
    /// Extra latency of a machine's messages, in both directions.
    pub delays: BTreeMap<MachineId, Duration>,
    pub cut: BTreeSet<Route>,
    /// Their peers are not even told that a connection has ended.
    pub without_power: BTreeSet<MachineId>,
    listeners: BTreeMap<MachineId, mpsc::UnboundedSender<Stream>>,
    /// The tasks that wait for a route to open.
    waiting: Vec<Waker>,
}

thread_local! {
    static NETWORK: RefCell<Network> = RefCell::default();
}

pub fn start(round_trip: Duration) {
    NETWORK.replace(Network { round_trip, ..Network::default() });
}

pub fn change(change: impl FnOnce(&mut Network)) {
    NETWORK.with_borrow_mut(|network| {
        change(network);
        network.waiting.drain(..).for_each(Waker::wake);
    });
}

impl Route {
    pub fn touches(self, machine: MachineId) -> bool {
        self.caller == machine || self.called == machine
    }

    /// When bytes that are sent now will arrive, in either direction.
    fn arrival(self) -> Time {
        let delay = NETWORK.with_borrow(|network| {
            let delays = network.delays.iter().filter(|(machine, _)| self.touches(**machine));
            network.round_trip / 2 + delays.map(|(_, &delay)| delay).sum::<Duration>()
        });
        executor::now() + nearly(delay)
    }

    fn poll_open(self, context: &Context<'_>) -> Poll<()> {
        NETWORK.with_borrow_mut(|network| {
            if !network.cut.contains(&self) && !network.without_power.iter().any(|&machine| self.touches(machine)) {
                return Poll::Ready(());
            }
            network.waiting.push(context.waker().clone());
            Poll::Pending
        })
    }

    async fn travel(self) {
        poll_fn(|context| self.poll_open(context)).await;
        let (arrival, mut alarm) = (self.arrival(), Alarm::default());
        poll_fn(|context| alarm.poll_at(arrival, context)).await;
    }
}

pub fn address_of(machine: MachineId) -> String {
    format!("{machine}:7000")
}

pub async fn dial(address: &str) -> io::Result<Stream> {
    let called = address.split_once(':').and_then(|(host, _)| host.parse().ok()).ok_or(ErrorKind::InvalidInput)?;
    let route = Route { caller: executor::current_machine(), called };
    route.travel().await;
    route.travel().await;
    let (out, back) = (Arc::<Mutex<Pipe>>::default(), Arc::default());
    let far = Stream { route, incoming: out.clone(), outgoing: Arc::clone(&back), alarm: Alarm::default() };
    let listener = NETWORK.with_borrow(|network| network.listeners.get(&called).cloned());
    listener.and_then(|listener| listener.send(far).ok()).ok_or(ErrorKind::ConnectionRefused)?;
    Ok(Stream { route, incoming: back, outgoing: out, alarm: Alarm::default() })
}

pub struct Listener(tokio::sync::Mutex<mpsc::UnboundedReceiver<Stream>>);

impl Listener {
    pub fn bind(machine: MachineId) -> Self {
        let (sender, receiver) = mpsc::unbounded_channel();
        NETWORK.with_borrow_mut(|network| network.listeners.insert(machine, sender));
        Self(receiver.into())
    }

    pub async fn accept(&self) -> io::Result<(Stream, SocketAddr)> {
        let stream = self.0.lock().await.recv().await.ok_or(ErrorKind::NotConnected)?;
        let address = SocketAddr::from(([127, 0, 0, stream.route.caller as u8], 0));
        Ok((stream, address))
    }
}

#[derive(Default)]
struct Pipe {
    packets: VecDeque<Packet>,
    reader: Option<Waker>,
}

struct Packet {
    arrival: Time,
    /// Empty at the end of the stream.
    bytes: Bytes,
}

pub struct Stream {
    route: Route,
    incoming: Arc<Mutex<Pipe>>,
    outgoing: Arc<Mutex<Pipe>>,
    alarm: Alarm,
}

impl Stream {
    fn send(&self, bytes: Bytes) {
        let mut pipe = self.outgoing.lock();
        pipe.packets.push_back(Packet { arrival: self.route.arrival(), bytes });
        if let Some(reader) = pipe.reader.take() {
            reader.wake();
        }
    }
}

impl Drop for Stream {
    fn drop(&mut self) {
        self.send(Bytes::new());
    }
}

impl AsyncRead for Stream {
    fn poll_read(self: Pin<&mut Self>, context: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        let stream = self.get_mut();
        let mut pipe = stream.incoming.lock();
        let Some(packet) = pipe.packets.front_mut() else {
            pipe.reader = Some(context.waker().clone());
            return Poll::Pending;
        };
        ready!(stream.alarm.poll_at(packet.arrival, context));
        ready!(stream.route.poll_open(context));
        let length = packet.bytes.len().min(buffer.remaining());
        buffer.put_slice(&packet.bytes[..length]);
        packet.bytes.advance(length);
        if length > 0 && packet.bytes.is_empty() {
            pipe.packets.pop_front();
        }
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Stream {
    fn poll_write(self: Pin<&mut Self>, context: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(context, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        self: Pin<&mut Self>,
        _: &mut Context<'_>,
        parts: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let mut bytes = Vec::with_capacity(parts.iter().map(|part| part.len()).sum());
        parts.iter().for_each(|part| bytes.extend_from_slice(part));
        let length = bytes.len();
        if length > 0 {
            self.send(bytes.into());
        }
        Poll::Ready(Ok(length))
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.send(Bytes::new());
        Poll::Ready(Ok(()))
    }
}
