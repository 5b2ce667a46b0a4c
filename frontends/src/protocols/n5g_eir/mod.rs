//! The `[n5g_eir]` listener: 5G's `n5g-eir-eic` (TS 29.511), served on the control thread.

use std::convert::Infallible;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use axum::extract::Query;
use axum::http::{HeaderValue, Method, Request, StatusCode, Uri, header};
use axum::response::{IntoResponse, Response};
use dialbook_domain::network::{EquipmentCheck, Listing};
use dialbook_engine::{Handle, KeySet, Procedure, Txn, Unwritable};
use hyper::service::service_fn;
use hyper_util::rt::{TokioExecutor, TokioIo};
use hyper_util::server::conn::auto;
use serde_json::json;
use tokio_util::either::Either;

use super::Protocol;
use crate::base::settings::NoSettings;
use crate::base::{Dependency, Live};
use crate::registries::equipment::Status;
use crate::registries::{Equipment, ServerContext};
use crate::telemetry::eir_log::{Asker, Interface};
use crate::telemetry::meter::{Count, Counters};
use crate::transport::{Accepted, ConnectionInfo, Listener, ListenerKind, Stream};

const DEFAULT_MAX_CONNECTIONS: usize = 256;
const DEFAULT_IDLE_TIMEOUT_S: u32 = 300;
const MAX_STREAMS: u32 = 256;
const MAX_HEADER_BYTES: u32 = 16 << 10;
/// How long a connection that is told to close may take over it.
const GRACE: Duration = Duration::from_secs(2);

const PATH: &str = "/n5g-eir-eic/v1/equipment-status";

pub struct Service {
    register: Arc<Equipment>,
    engine: Handle,
    turn: AtomicUsize,
    counters: Arc<Counters>,
}

impl Protocol for Service {
    type Settings = NoSettings;

    const LISTENER: ListenerKind = ListenerKind { alpn: &["h2", "http/1.1"], ..ListenerKind::new("n5g_eir", 8511) };
    const DEFAULTS: &str = include_str!("defaults.toml");

    async fn serve(mut listener: Listener, server: ServerContext, _: Live<NoSettings>) -> Infallible {
        let ServerContext { engine, equipment: register, .. } = server;
        let (counters, settings) = (listener.connection_table.meter.counters(0), listener.settings.clone());
        let service = Arc::new(Service { register, engine, turn: AtomicUsize::new(0), counters });
        let mut http = auto::Builder::new(TokioExecutor::new());
        http.http1().max_buf_size(MAX_HEADER_BYTES as usize);
        http.http2().max_concurrent_streams(MAX_STREAMS).max_header_list_size(MAX_HEADER_BYTES);
        loop {
            let accepted = listener.accept(|| settings.max_connections_or(DEFAULT_MAX_CONNECTIONS)).await;
            let idle_timeout = settings.idle_timeout_or(DEFAULT_IDLE_TIMEOUT_S);
            tokio::spawn(serve_connection(http.clone(), service.clone(), accepted, idle_timeout));
        }
    }
}

async fn serve_connection(
    http: auto::Builder<TokioExecutor>,
    service: Arc<Service>,
    accepted: Accepted,
    idle: Option<Duration>,
) {
    let Accepted { stream, registration, .. } = accepted;
    let stream = match stream {
        Stream::Plain(stream) => Either::Left(stream),
        Stream::Tls(stream) => Either::Right(stream),
    };
    let answer = service_fn(|request: Request<_>| {
        let (service, request, connection) = (service.clone(), request.map(drop), registration.info.clone());
        async move { Ok::<_, Infallible>(service.respond(&request, &connection).await) }
    });
    let idled = async {
        let Some(idle) = idle else { return std::future::pending().await };
        let time_left = || idle.checked_sub(registration.info.idle());
        while let Some(left) = time_left() {
            tokio::time::sleep(left).await;
        }
    };
    let mut connection = std::pin::pin!(http.serve_connection(TokioIo::new(stream), answer));
    // An error here is a client that went away or spoke no HTTP.
    tokio::select! {
        _ = connection.as_mut() => return,
        () = registration.cancellation.cancelled() => {}
        () = idled => service.counters.add(Count::IdleTimeout, 1),
    }
    connection.as_mut().graceful_shutdown();
    _ = tokio::time::timeout(GRACE, connection).await;
}

impl Service {
    async fn respond(&self, request: &Request<()>, connection: &ConnectionInfo) -> Response {
        let arrival = Instant::now();
        connection.note_served(arrival);
        connection.note_requests(1);
        let outcome = self.answer(request, connection).await;
        self.counters.record(outcome.is_ok().into(), outcome.is_err().into(), arrival.elapsed());
        outcome.into_response()
    }

    async fn answer(&self, request: &Request<()>, connection: &ConnectionInfo) -> Result<Response, ProblemDetails> {
        if connection.is_expelled() {
            let detail = "The client is not in the access list";
            return Err(ProblemDetails { cause: None, ..ProblemDetails::new(StatusCode::FORBIDDEN, "", detail) });
        } else if request.uri().path() != PATH {
            return Err(ProblemDetails::new(
                StatusCode::NOT_FOUND,
                "RESOURCE_URI_STRUCTURE_NOT_FOUND",
                "No such resource",
            ));
        } else if request.method() != Method::GET {
            return Err(ProblemDetails {
                cause: None,
                ..ProblemDetails::new(StatusCode::METHOD_NOT_ALLOWED, "", "Only GET is served")
            });
        }
        let status = match read_query(request.uri())? {
            _ if let Some(why) = self.engine.unready() => return Err(ProblemDetails::unavailable(why.reason())),
            None => self.register.unknown_handsets(),
            Some(check) => {
                // A network function gives its type and its name there (TS 29.500, 5.2.2.2).
                let host = request.headers().get(header::USER_AGENT).map_or(&[][..], HeaderValue::as_bytes);
                let asker = Asker { address: connection.client.address.ip(), interface: Interface::Http, host };
                self.register.conclude(check, self.look_up(check).await?, asker)
            }
        };
        let status = match status {
            Status::Allow => "WHITELISTED",
            Status::Gray => "GREYLISTED",
            Status::Block => "BLACKLISTED",
            Status::Unknown => {
                return Err(ProblemDetails::new(
                    StatusCode::NOT_FOUND,
                    "ERROR_EQUIPMENT_UNKNOWN",
                    "The handset is on no list",
                ));
            }
        };
        Ok(axum::Json(json!({ "status": status })).into_response())
    }

    async fn look_up(&self, check: EquipmentCheck) -> Result<Option<Listing>, ProblemDetails> {
        let (register, shard) = (self.register.clone(), self.turn.fetch_add(1, Relaxed) % self.engine.shards());
        let listing = self.engine.spawn(shard, async move |shard| {
            let mut executed = Vec::new();
            let dependency = Dependency::execute(&shard, &[Lookup(check)], &register, &mut executed).await;
            dependency.durable(&shard).await.and(executed.remove(0).result)
        });
        listing
            .await
            .map_err(|_| ProblemDetails::unavailable("The server is stopping"))?
            .map_err(|why| ProblemDetails::unavailable(why.reason()))
    }
}

struct Lookup(EquipmentCheck);

impl Procedure for Lookup {
    type Context = Equipment;
    type Output = Option<Listing>;
    type Error = Unwritable;

    fn declare_keys(&self, _: &Equipment, key_set: &mut KeySet) {
        self.0.declare_keys(key_set);
    }

    fn run(&self, register: &Equipment, txn: &mut Txn<'_>) -> Result<Option<Listing>, Unwritable> {
        Ok(register.directory.listing(txn, self.0))
    }
}

/// `None` for equipment that has no IMEI, and so is on no list.
pub fn read_query(uri: &Uri) -> Result<Option<EquipmentCheck>, ProblemDetails> {
    let pairs: Vec<(String, String)> = Query::try_from_uri(uri).map_or_else(|_| Vec::new(), |Query(pairs)| pairs);
    let bad = |param, cause, detail| ProblemDetails {
        param: Some(param),
        ..ProblemDetails::new(StatusCode::BAD_REQUEST, cause, detail)
    };
    let only = |name, cause| match pairs.iter().filter(|(own, _)| own == name).collect::<Vec<_>>()[..] {
        [] => Ok(None),
        [(_, value)] => Ok(Some(value.as_str())),
        _ => Err(bad(name, cause, "The parameter is there more than once")),
    };
    let (pei, supi) =
        (only("pei", "MANDATORY_QUERY_PARAM_INCORRECT")?, only("supi", "OPTIONAL_QUERY_PARAM_INCORRECT")?);
    let pei = pei.ok_or(bad("pei", "MANDATORY_QUERY_PARAM_MISSING", "The parameter is missing"))?;
    if pei.starts_with("mac-") || pei.starts_with("eui-") {
        return Ok(None);
    }
    let imei = pei.strip_prefix("imei-").or(pei.strip_prefix("imeisv-")).unwrap_or(pei);
    let imsi = supi.map(|supi| supi.strip_prefix("imsi-").unwrap_or(supi).as_bytes());
    let wrong = bad("pei", "MANDATORY_QUERY_PARAM_INCORRECT", "It must be imei- or imeisv- and 14 to 16 digits");
    EquipmentCheck::parse(imei.as_bytes(), imsi).map(Some).ok_or(wrong)
}

/// The `ProblemDetails` of TS 29.571.
#[derive(Debug)]
pub struct ProblemDetails {
    status: StatusCode,
    cause: Option<&'static str>,
    detail: &'static str,
    param: Option<&'static str>,
}

impl ProblemDetails {
    fn new(status: StatusCode, cause: &'static str, detail: &'static str) -> Self {
        Self { status, cause: Some(cause), detail, param: None }
    }

    /// The client is to ask another instance (TS 29.500, 5.2.7.1).
    fn unavailable(detail: &'static str) -> Self {
        Self { cause: None, ..Self::new(StatusCode::SERVICE_UNAVAILABLE, "", detail) }
    }
}

impl IntoResponse for ProblemDetails {
    fn into_response(self) -> Response {
        let Self { status, cause, detail, param } = self;
        let mut body = json!({ "title": status.canonical_reason(), "status": status.as_u16(), "detail": detail });
        if let Some(cause) = cause {
            body["cause"] = cause.into();
        }
        if let Some(param) = param {
            body["invalidParams"] = json!([{ "param": format!("query {param}"), "reason": detail }]);
        }
        let allow = (status == StatusCode::METHOD_NOT_ALLOWED).then_some([(header::ALLOW, "GET")]);
        (status, allow, [(header::CONTENT_TYPE, "application/problem+json")], body.to_string()).into_response()
    }
}
