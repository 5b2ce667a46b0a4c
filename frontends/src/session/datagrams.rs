//! The driver of UDP. Each shard has a socket of its own, and the kernel shares the clients out among them.
//!
//! What has arrived is one system call, one batch for the engine, and one more system call.

use std::cell::RefCell;
use std::io;
use std::net::UdpSocket;
use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, Instant};

use dialbook_engine::runtime::{self, DatagramSocket, Datagrams, bind_datagrams, race};
use dialbook_engine::{Executed, Handle, Level, Procedure, Shard, Unwritable};
use tokio_util::sync::{CancellationToken, DropGuard};

use crate::base::{Dependency, Follower};
use crate::telemetry::meter::Counters;
use crate::transport::{ListenerHandle, ListenerSettings};

/// This many of a shard's batches may wait for the disk while it answers others. After that the kernel's queue fills.
const MAX_WAITING_BATCHES: usize = 16;
const PAUSE_AFTER_ERROR: Duration = Duration::from_millis(100);

/// A protocol in which each datagram is a request that only reads. Every shard has a clone.
pub trait DatagramHandler: Clone + Send + 'static {
    /// A request and its answer, which running it writes. It serves one datagram after another.
    type Exchange: Procedure<Context = Self, Error = Unwritable> + Default;

    /// Before each batch.
    fn refresh(&mut self);

    fn decode(&self, exchange: &mut Self::Exchange, datagram: &[u8], is_allowed: bool, durable_level: Level);

    /// Puts an error in the place of the answer.
    fn refuse(exchange: &mut Self::Exchange, why: Unwritable);

    fn is_success(exchange: &mut Self::Exchange) -> bool;

    /// Empty if nothing is to be sent.
    fn answer(exchange: &mut Self::Exchange) -> &[u8];
}

/// Serves on every shard, until what it returns is dropped.
pub fn serve_datagrams<H: DatagramHandler>(
    listener: &ListenerHandle,
    first: UdpSocket,
    engine: &Handle,
    handler: &H,
) -> Vec<DropGuard> {
    let (name, address) = (listener.name, listener.address);
    let sockets = std::iter::once(Ok(first)).chain(std::iter::repeat_with(|| bind_datagrams(address)));
    let start = |(index, socket): (usize, io::Result<UdpSocket>)| {
        let (cancellation, handler, settings) =
            (CancellationToken::default(), handler.clone(), listener.settings.follow());
        let (stop, counters) = (cancellation.clone(), listener.connection_table.meter.counters(index));
        drop(engine.spawn(index, async move |shard| match socket.and_then(DatagramSocket::adopt) {
            Ok(socket) => {
                let server = Server { name, shard, socket, counters, spare: RefCell::default() };
                Rc::new(server).run(handler, settings, stop).await;
            }
            Err(error) => tracing::warn!("shard {index} takes no datagrams for {name}: {error}"),
        }));
        cancellation.drop_guard()
    };
    (0..engine.shards()).zip(sockets).map(start).collect()
}

struct Server<H: DatagramHandler> {
    name: &'static str,
    shard: Rc<Shard>,
    socket: DatagramSocket,
    counters: Arc<Counters>,
    spare: RefCell<Vec<Batch<H>>>,
}

struct Batch<H: DatagramHandler> {
    datagrams: Datagrams,
    /// One for each datagram, followed by spare ones.
    exchanges: Vec<H::Exchange>,
    /// One for each datagram.
    executed: Vec<Executed<H::Exchange>>,
}

impl<H: DatagramHandler> Default for Batch<H> {
    fn default() -> Self {
        Self { datagrams: Datagrams::default(), exchanges: Vec::new(), executed: Vec::new() }
    }
}

impl<H: DatagramHandler> Server<H> {
    async fn run(self: Rc<Self>, mut handler: H, mut settings: Follower<ListenerSettings>, stop: CancellationToken) {
        let mut batch = Batch::default();
        while !stop.is_cancelled()
            && let Some(received) = race(self.socket.receive(&mut batch.datagrams), stop.cancelled()).await
        {
            if let Err(error) = received {
                tracing::warn!("{} cannot receive: {error}", self.name);
                runtime::sleep_until(Instant::now() + PAUSE_AFTER_ERROR).await;
                continue;
            }
            let arrival = Instant::now();
            settings.refresh();
            handler.refresh();
            let dependency = self.execute(&mut batch, &handler, &settings).await;
            // Each waiting batch's task has a reference.
            if dependency.verdict(&self.shard).is_some() || Rc::strong_count(&self) > MAX_WAITING_BATCHES {
                self.answer(&mut batch, dependency, arrival).await;
                continue;
            }
            let next = self.spare.borrow_mut().pop().unwrap_or_default();
            let (server, mut waiting) = (self.clone(), std::mem::replace(&mut batch, next));
            runtime::spawn(async move {
                server.answer(&mut waiting, dependency, arrival).await;
                server.spare.borrow_mut().push(waiting);
            });
        }
    }

    async fn execute(&self, batch: &mut Batch<H>, handler: &H, settings: &ListenerSettings) -> Dependency {
        let Batch { datagrams, exchanges, executed } = batch;
        let is_open = !settings.refuses_standby() || self.shard.is_active();
        let (level, mut count) = (self.shard.durable_level(), 0);
        for (sender, datagram) in datagrams.iter() {
            if count == exchanges.len() {
                exchanges.push(H::Exchange::default());
            }
            handler.decode(&mut exchanges[count], datagram, is_open && settings.rights_of(sender).is_ok(), level);
            count += 1;
        }
        executed.clear();
        Dependency::execute(&self.shard, &exchanges[..count], handler, executed).await
    }

    async fn answer(&self, batch: &mut Batch<H>, dependency: Dependency, arrival: Instant) {
        let verdict = dependency.durable(&self.shard).await;
        let (exchanges, mut succeeded) = (&mut batch.exchanges[..batch.executed.len()], 0);
        for (exchange, executed) in exchanges.iter_mut().zip(&batch.executed) {
            if let Some(why) = verdict.err().or(executed.result.as_ref().err().copied()) {
                H::refuse(exchange, why);
            }
            succeeded += u64::from(H::is_success(exchange));
        }
        self.counters.record(succeeded, exchanges.len() as u64 - succeeded, arrival.elapsed());
        self.socket.answer(&mut batch.datagrams, exchanges.iter_mut().map(H::answer));
    }
}
