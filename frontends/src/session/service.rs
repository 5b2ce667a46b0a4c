//! Giving a session to each connection that a listener accepts.

use std::convert::Infallible;
use std::rc::Rc;
use std::sync::Arc;

use dialbook_engine::{Shard, runtime};

use super::connection::Connection;
use super::{Conditions, Driver, Session};
use crate::telemetry::meter::Counters;
use crate::transport::{AcceptPolicy, Io, Listener, Registration, ShardConnection};

/// What the connections of one listener share.
pub trait Service: Send + Sync + 'static {
    type Session: Session;

    /// Sockets beyond `max_connections`, which is this unless it is set, are closed as they arrive.
    const DEFAULT_MAX_CONNECTIONS: usize;
    /// How many more are accepted, for a protocol that counts only the clients that have [logged in](super::Logins).
    const SPARE_SOCKETS: usize = 0;
    /// Whether clients still get a session while the listener is [closed](crate::transport::Closed), so that it can refuse them with a reply.
    const ACCEPTS_WHILE_CLOSED: bool = false;

    fn open(self: Arc<Self>, conditions: Conditions) -> Self::Session;
}

/// Accepts until it is dropped. Connections outlive that, and are closed through the listener's connection table.
pub async fn serve_streams<S: Service>(listener: Listener, service: S) -> Infallible {
    let service = Arc::new(service);
    let policy = AcceptPolicy {
        default_max_connections: Some(S::DEFAULT_MAX_CONNECTIONS),
        spare_sockets: S::SPARE_SOCKETS,
        accepts_while_closed: S::ACCEPTS_WHILE_CLOSED,
    };
    let serve = move |ShardConnection { shard, io, registration, counters }| {
        serve_connection(shard, io, registration, counters, service)
    };
    listener.distribute(policy, serve).await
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
