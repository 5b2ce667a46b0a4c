//! Giving each connection that a listener accepts to a shard, and a session to it.

use std::convert::Infallible;
use std::rc::Rc;
use std::sync::Arc;

use dialbook_engine::{Handle, Shard, runtime};

use super::connection::Connection;
use super::{Conditions, Driver, Session};
use crate::telemetry::meter::Counters;
use crate::transport::{Accepted, Channel, Io, Listener, Registration};

/// What the connections of one listener share.
pub trait Service: Send + Sync + 'static {
    type Session: Session;

    /// Whether clients still get a session while the listener is [closed](crate::transport::Closed), which turns them away.
    const TELLS_WHY_CLOSED: bool = false;

    /// Sockets beyond this many are closed as they arrive.
    fn max_sockets(&self) -> usize;

    fn open(self: Arc<Self>, conditions: Conditions) -> Self::Session;
}

/// Serves until it is dropped. Connections outlive that, and are closed through the listener's roster.
pub async fn serve_streams<S: Service>(mut listener: Listener, engine: Handle, service: S) -> Infallible {
    listener.tells_why_closed = S::TELLS_WHY_CLOSED;
    let (service, mut turn) = (Arc::new(service), 0);
    loop {
        let Accepted { stream, client, registration } = listener.accept(|| service.max_sockets()).await;
        let (service, counters, stream) =
            (service.clone(), listener.connection_table.meter.counters(turn), stream.detach());
        drop(engine.spawn(turn, async move |shard| match stream.and_then(|(stream, tls)| Channel::new(stream, tls)) {
            Ok(channel) => serve_connection(shard, Rc::new(channel), registration, counters, service).await,
            Err(error) => tracing::warn!("{} lost {}: {error}", registration.listener, client.address),
        }));
        turn = (turn + 1) % engine.shards();
    }
}

/// A connection is two tasks of its shard: this one reads and runs requests, and one sends replies as they become durable.
pub(crate) async fn serve_connection(
    shard: Rc<Shard>,
    io: Rc<dyn Io>,
    registration: Registration,
    counters: Arc<Counters>,
    service: Arc<impl Service>,
) {
    let connection = Connection::new(io.clone(), registration, counters);
    runtime::spawn(connection.outbox.clone().send_all(shard.clone(), io));
    let driver = Driver::new(shard, connection);
    let session = service.open(driver.conditions);
    driver.serve(session).await;
}
