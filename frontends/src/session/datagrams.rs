//! The driver of UDP. Each shard has a socket of its own, and the kernel shares the clients out among them.
//!
//! What has arrived is one system call, one batch for the engine, and one more system call. A query that met a write
//! that is not durable yet is set aside to wait alone, so that it delays no other.

use std::net::UdpSocket;
use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{io, mem};

use dialbook_engine::runtime::{self, DatagramSocket, Datagrams, ReturnAddress, bind_datagrams, race};
use dialbook_engine::{Executed, Handle, Level, Procedure, Shard, Unwritable};
use tokio_util::sync::{CancellationToken, DropGuard};

use crate::base::{Dependency, Follower};
use crate::telemetry::meter::Counters;
use crate::transport::{ListenerHandle, ListenerSettings};

/// This many of a shard's queries may wait for the disk. Any further one that would have to is refused.
const MAX_WAITING_QUERIES: usize = 4096;
const PAUSE_AFTER_ERROR: Duration = Duration::from_millis(100);

/// A protocol in which each datagram is a request that only reads. Every shard has a clone.
pub trait DatagramHandler: Clone + Send + 'static {
    /// A request and its answer, which running it writes. It serves one datagram after another. The default has no answer.
    type Exchange: Procedure<Context = Self, Output = (), Error = Unwritable> + Default;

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
                let server = Server { name, shard, socket, counters };
                Rc::new(server).run(handler, settings, stop).await;
            }
            Err(error) => tracing::warn!("shard {index} takes no datagrams for {name}: {error}"),
        }));
        cancellation.drop_guard()
    };
    (0..engine.shards()).zip(sockets).map(start).collect()
}

struct Server {
    name: &'static str,
    shard: Rc<Shard>,
    socket: DatagramSocket,
    counters: Arc<Counters>,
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

impl Server {
    async fn run<H: DatagramHandler>(
        self: Rc<Self>,
        mut handler: H,
        mut settings: Follower<ListenerSettings>,
        stop: CancellationToken,
    ) {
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
            self.answer(&mut batch, dependency, arrival);
        }
    }

    async fn execute<H: DatagramHandler>(
        &self,
        batch: &mut Batch<H>,
        handler: &H,
        settings: &ListenerSettings,
    ) -> Dependency {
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

    fn answer<H: DatagramHandler>(self: &Rc<Self>, batch: &mut Batch<H>, dependency: Dependency, arrival: Instant) {
        let Batch { datagrams, exchanges, executed } = batch;
        let exchanges = &mut exchanges[..executed.len()];
        let is_batch_durable = dependency.verdict(&self.shard) == Some(Ok(()));
        let (mut succeeded, mut failed) = (0, 0);
        for (index, (exchange, executed)) in exchanges.iter_mut().zip(executed).enumerate() {
            let own = dependency.of_one(executed);
            let verdict = match executed.result {
                Ok(()) if !is_batch_durable => own.verdict(&self.shard),
                result => Some(result),
            };
            // Each waiting query's task has a reference.
            if verdict.is_none() && Rc::strong_count(self) <= MAX_WAITING_QUERIES {
                let address = datagrams.return_address(index);
                runtime::spawn(self.clone().answer_once_durable::<H>(mem::take(exchange), own, address, arrival));
            } else if Self::conclude::<H>(exchange, verdict.unwrap_or(Err(Unwritable::Unconfirmed))) {
                succeeded += 1;
            } else {
                failed += 1;
            }
        }
        self.counters.record(succeeded, failed, arrival.elapsed());
        self.socket.answer(datagrams, exchanges.iter_mut().map(H::answer));
    }

    async fn answer_once_durable<H: DatagramHandler>(
        self: Rc<Self>,
        mut exchange: H::Exchange,
        dependency: Dependency,
        address: ReturnAddress,
        arrival: Instant,
    ) {
        let is_success = Self::conclude::<H>(&mut exchange, dependency.durable(&self.shard).await);
        self.counters.record(is_success.into(), (!is_success).into(), arrival.elapsed());
        self.socket.answer_late(address, H::answer(&mut exchange));
    }

    /// Returns whether the answer is a success.
    #[inline]
    fn conclude<H: DatagramHandler>(exchange: &mut H::Exchange, verdict: Result<(), Unwritable>) -> bool {
        if let Err(why) = verdict {
            H::refuse(exchange, why);
        }
        H::is_success(exchange)
    }
}
