//! The one set-up of hyper. A protocol implements [`Handler`] and runs on the shards. The admin API runs on the control
//! thread, so that a health probe never waits for a shard.

mod shard_io;

use std::convert::Infallible;
use std::future::pending;
use std::pin::pin;
use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::Router;
use axum::body::Body;
use axum::response::Response;
use dialbook_engine::{Shard, runtime};
use hyper::Request;
use hyper::body::Incoming;
use hyper::rt::{Read, Write};
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use hyper_util::server::conn::auto::{Builder, HttpServerConnExec};
use hyper_util::service::TowerToHyperService;
use tokio::sync::oneshot;

use super::{AcceptPolicy, ConnectionInfo, Listener, ShardConnection, Stream};
use crate::telemetry::meter::Count;
use shard_io::{ShardExecutor, ShardIo};

pub const DEFAULT_IDLE_TIMEOUT_S: u32 = 300;
const MAX_STREAMS: u32 = 256;
const MAX_HEADER_BYTES: u32 = 16 << 10;
/// How long a shard's connection may take over a graceful shutdown.
const GRACE: Duration = Duration::from_secs(2);

/// A protocol over HTTP/1.1 and HTTP/2.
pub trait Handler: Send + Sync + 'static {
    const DEFAULT_MAX_CONNECTIONS: usize;

    /// Runs on the connection's shard, and to its end even if the client goes away. A 2xx status counts as a success.
    fn respond(
        &self,
        shard: &Shard,
        request: Request<Incoming>,
        connection: &ConnectionInfo,
    ) -> impl Future<Output = Response>;
}

/// Accepts until it is dropped. Connections outlive that, and are closed through the listener's connection table.
pub async fn serve_on_shards<H: Handler>(listener: Listener, handler: H) -> Infallible {
    let (handler, settings) = (Arc::new(handler), listener.settings.clone());
    let policy = AcceptPolicy { default_max_connections: Some(H::DEFAULT_MAX_CONNECTIONS), ..AcceptPolicy::UNLIMITED };
    let serve = move |connection| serve_on_shard(connection, handler, settings.idle_timeout_or(DEFAULT_IDLE_TIMEOUT_S));
    listener.distribute(policy, serve).await
}

async fn serve_on_shard(connection: ShardConnection, handler: Arc<impl Handler>, idle_timeout: Option<Duration>) {
    let connection = Rc::new(connection);
    let ShardConnection { io, registration, counters, .. } = &*connection;
    let service = service_fn(|request| {
        // hyper drops this future when its stream is reset, and a procedure that holds keys must not be dropped with it.
        let (sender, response) = oneshot::channel();
        let (connection, handler) = (connection.clone(), handler.clone());
        runtime::spawn(async move { _ = sender.send(respond(&*handler, &connection, request).await) });
        response
    });
    let sleep = |time| io.sleep_until(io.now() + time);
    let idle = async {
        let Some(timeout) = idle_timeout else { return pending().await };
        while let Some(left) = timeout.checked_sub(registration.info.idle()) {
            sleep(left).await;
        }
        counters.add(Count::IdleTimeout, 1);
    };
    let shutdown = async {
        runtime::race(idle, registration.cancellation.cancelled()).await;
        GRACE
    };
    let mut http = Builder::new(ShardExecutor);
    http.http1().max_buf_size(MAX_HEADER_BYTES as usize);
    http.http2().max_concurrent_streams(MAX_STREAMS).max_header_list_size(MAX_HEADER_BYTES);
    serve_connection(http, ShardIo::new(io.clone()), service, shutdown, sleep).await;
}

async fn respond(handler: &impl Handler, connection: &ShardConnection, request: Request<Incoming>) -> Response {
    let (arrival, info) = (Instant::now(), &connection.registration.info);
    info.note_served(arrival);
    info.note_requests(1);
    let response = handler.respond(&connection.shard, request, info).await;
    let is_success = response.status().is_success();
    connection.counters.record(is_success.into(), (!is_success).into(), arrival.elapsed());
    response
}

/// Serves HTTP/1.1 alone, since the routes keep state from one request of a connection to the next. A graceful shutdown
/// starts when `shutdown` resolves, and may take as long as that says.
pub async fn serve_on_control_thread(
    stream: Stream,
    routes: Router,
    idle_timeout: Option<Duration>,
    shutdown: impl Future<Output = Duration>,
) {
    let mut http = Builder::new(TokioExecutor::new()).http1_only();
    http.http1().timer(TokioTimer::new()).header_read_timeout(idle_timeout);
    let (io, service) = (TokioIo::new(stream), TowerToHyperService::new(routes));
    serve_connection(http, io, service, shutdown, tokio::time::sleep).await;
}

/// When `shutdown` resolves, requests under way may still finish within the time that it gives.
async fn serve_connection<S, E, T: Future<Output = ()>>(
    http: Builder<E>,
    io: impl Read + Write + Unpin + 'static,
    service: S,
    shutdown: impl Future<Output = Duration>,
    sleep: impl FnOnce(Duration) -> T,
) where
    S: Service<
            Request<Incoming>,
            Response = Response,
            Future: 'static,
            Error: std::error::Error + Send + Sync + 'static,
        >,
    E: HttpServerConnExec<S::Future, Body>,
{
    let mut connection = pin!(http.serve_connection(io, service));
    let grace = tokio::select! {
        // An error here is a client that went away or spoke no HTTP.
        _ = connection.as_mut() => return,
        grace = shutdown => grace,
    };
    connection.as_mut().graceful_shutdown();
    runtime::race(connection, sleep(grace)).await;
}
