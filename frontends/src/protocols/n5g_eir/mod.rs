//! The `[n5g_eir]` listener: 5G's `n5g-eir-eic` (TS 29.511).

use std::convert::Infallible;
use std::sync::Arc;

use axum::extract::Query;
use axum::http::{HeaderValue, Method, Request, StatusCode, Uri, header};
use axum::response::{IntoResponse, Response};
use dialbook_domain::network::{EquipmentCheck, EquipmentStatus};
use dialbook_engine::{Handle, KeySet, Procedure, Shard, Txn, Unwritable};
use hyper::body::Incoming;
use serde_json::json;

use super::Protocol;
use crate::base::settings::NoSettings;
use crate::base::{Dependency, Live};
use crate::registries::equipment::Status;
use crate::registries::{Equipment, ServerContext};
use crate::telemetry::eir_log::{Interface, Requester};
use crate::transport::{ConnectionInfo, Listener, ListenerKind, http};

const PATH: &str = "/n5g-eir-eic/v1/equipment-status";

pub struct Service {
    equipment: Arc<Equipment>,
    engine: Handle,
}

impl Protocol for Service {
    type Settings = NoSettings;

    const LISTENER: ListenerKind = ListenerKind { alpn: &["h2", "http/1.1"], ..ListenerKind::new("n5g_eir", 8511) };
    const DEFAULTS: &str = include_str!("defaults.toml");

    async fn serve(listener: Listener, server: ServerContext, _: Live<NoSettings>) -> Infallible {
        http::serve_on_shards(listener, Self { equipment: server.equipment, engine: server.engine }).await
    }
}

impl http::Handler for Service {
    const DEFAULT_MAX_CONNECTIONS: usize = 256;

    async fn respond(&self, shard: &Shard, request: Request<Incoming>, connection: &ConnectionInfo) -> Response {
        self.check(shard, &request.map(drop), connection).await.into_response()
    }
}

impl Service {
    async fn check(
        &self,
        shard: &Shard,
        request: &Request<()>,
        connection: &ConnectionInfo,
    ) -> Result<Response, ProblemDetails> {
        if connection.is_revoked() {
            return Err(ProblemDetails::new(StatusCode::FORBIDDEN, "The client is not in the access list"));
        } else if request.uri().path() != PATH {
            return Err(ProblemDetails::not_found("RESOURCE_URI_STRUCTURE_NOT_FOUND", "No such resource"));
        } else if request.method() != Method::GET {
            return Err(ProblemDetails::new(StatusCode::METHOD_NOT_ALLOWED, "Only GET is served"));
        }
        let status = match read_query(request.uri())? {
            _ if let Some(why) = self.engine.unready() => return Err(ProblemDetails::unavailable(why.reason())),
            None => self.equipment.unknown_handsets(),
            Some(check) => {
                // A network function gives its type and its name there (TS 29.500, 5.2.2.2).
                let host = request.headers().get(header::USER_AGENT).map_or(&[][..], HeaderValue::as_bytes);
                let requester = Requester { address: connection.client.address.ip(), interface: Interface::Http, host };
                let listing = Dependency::execute_durably(shard, Lookup(check), &self.equipment).await.flatten();
                let listing = listing.map_err(|why| ProblemDetails::unavailable(why.reason()))?;
                self.equipment.conclude(check, listing, requester)
            }
        };
        let status = match status {
            Status::Allow => "WHITELISTED",
            Status::Gray => "GREYLISTED",
            Status::Block => "BLACKLISTED",
            Status::Unknown => {
                return Err(ProblemDetails::not_found("ERROR_EQUIPMENT_UNKNOWN", "The handset is on no list"));
            }
        };
        Ok(axum::Json(json!({ "status": status })).into_response())
    }
}

struct Lookup(EquipmentCheck);

impl Procedure for Lookup {
    type Context = Equipment;
    type Output = Option<EquipmentStatus>;
    type Error = Unwritable;

    fn declare_keys(&self, _: &Equipment, key_set: &mut KeySet) {
        self.0.declare_keys(key_set);
    }

    fn run(&self, equipment: &Equipment, txn: &mut Txn<'_>) -> Result<Option<EquipmentStatus>, Unwritable> {
        Ok(equipment.directory.equipment_status(txn, self.0))
    }
}

/// `None` for equipment that has no IMEI, and so is on no list.
pub fn read_query(uri: &Uri) -> Result<Option<EquipmentCheck>, ProblemDetails> {
    let pairs: Vec<(String, String)> = Query::try_from_uri(uri).map_or_else(|_| Vec::new(), |Query(pairs)| pairs);
    let bad = |param, cause, detail| ProblemDetails {
        status: StatusCode::BAD_REQUEST,
        cause: Some(cause),
        detail,
        param: Some(param),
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
    fn new(status: StatusCode, detail: &'static str) -> Self {
        Self { status, cause: None, detail, param: None }
    }

    fn not_found(cause: &'static str, detail: &'static str) -> Self {
        Self { cause: Some(cause), ..Self::new(StatusCode::NOT_FOUND, detail) }
    }

    /// The client is to ask another instance (TS 29.500, 5.2.7.1).
    fn unavailable(detail: &'static str) -> Self {
        Self::new(StatusCode::SERVICE_UNAVAILABLE, detail)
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
