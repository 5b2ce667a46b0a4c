//! The routes, and who may use them.

use axum::body::to_bytes;
use axum::extract::State;
use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::{delete, get, post, put};
use axum::{Extension, Json, Router};
use serde_json::{Value, json};

use super::{
    AdminState, alarms, backup, cluster, connections, files, jobs, lock, lookup, metrics, pages, reload, status, upload,
};
use crate::admission::{Access, Client};
use crate::registries::ServerContext;

const MAX_ERROR_BYTES: usize = 1 << 20;

/// Each is described in `openapi.toml`.
pub fn all(state: AdminState) -> Router {
    Router::new()
        .route("/", get(pages::console))
        .route("/console/{file}", get(pages::console_file))
        .route("/openapi.json", get(pages::openapi))
        .route("/healthz", get(status::health))
        .route("/readyz", get(status::readiness))
        .route("/metrics", get(metrics::metrics))
        .route("/v1/status", get(status::status))
        .route("/v1/connections", get(connections::clients))
        .route("/v1/alarms", get(alarms::list))
        .route("/v1/lookup/{key}", get(lookup::lookup))
        .route("/v1/jobs", get(jobs::all).post(upload::upload))
        .route("/v1/jobs/{id}", get(jobs::one))
        .route("/v1/import/progress", put(jobs::note_progress))
        .route("/v1/import", post(files::import))
        .route("/v1/export", get(files::export))
        .route("/v1/backup", get(backup::backup))
        .route("/v1/lock", post(lock::acquire).delete(lock::release))
        .route("/v1/checkpoint", post(checkpoint))
        .route("/v1/engine", get(status::engine))
        .route("/v1/overload", get(status::overload))
        .route("/v1/reload", post(reload::reload))
        .route("/active", get(cluster::active))
        .route("/v1/cluster", get(cluster::status))
        .route("/v1/cluster/members", post(cluster::add))
        .route("/v1/cluster/members/{id}", delete(cluster::remove))
        .route("/v1/cluster/switchover", post(cluster::switch_over))
        .with_state(state)
}

/// A status of 400 or more, and a sentence.
pub struct ApiError(pub StatusCode, pub String);

impl ApiError {
    pub fn bad_request(why: impl ToString) -> Self {
        Self(StatusCode::BAD_REQUEST, why.to_string())
    }

    pub fn conflict(why: impl ToString) -> Self {
        Self(StatusCode::CONFLICT, why.to_string())
    }

    pub fn unavailable(why: impl ToString) -> Self {
        Self(StatusCode::SERVICE_UNAVAILABLE, why.to_string())
    }
}

impl IntoResponse for ApiError {
    fn into_response(self) -> Response {
        (self.0, self.1).into_response()
    }
}

impl From<dialbook_engine::Error> for ApiError {
    fn from(error: dialbook_engine::Error) -> Self {
        Self::unavailable(error)
    }
}

/// Gives one form to every failure, also to those that axum answers by itself.
pub async fn error_as_json(response: Response) -> Response {
    let json = HeaderValue::from_static("application/json");
    if response.status().as_u16() < 400 || response.headers().get(header::CONTENT_TYPE) == Some(&json) {
        return response;
    }
    let (mut head, body) = response.into_parts();
    let text = to_bytes(body, MAX_ERROR_BYTES).await.unwrap_or_default();
    let text = if text.is_empty() { head.status.canonical_reason().unwrap_or_default().as_bytes() } else { &text };
    head.headers.remove(header::CONTENT_LENGTH);
    head.headers.insert(header::CONTENT_TYPE, json);
    Response::from_parts(head, json!({ "error": String::from_utf8_lossy(text).trim() }).to_string().into())
}

pub fn require_write_access(client: Client) -> Result<(), ApiError> {
    match client.access {
        Access::Read => Err(ApiError(StatusCode::FORBIDDEN, "this address has read access only".into())),
        Access::Write => Ok(()),
    }
}

async fn checkpoint(
    State(server): State<ServerContext>,
    Extension(client): Extension<Client>,
) -> Result<Json<Value>, ApiError> {
    require_write_access(client)?;
    Ok(Json(json!({ "level": server.engine.checkpoint().await? })))
}
