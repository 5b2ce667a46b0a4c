//! The route that has the settings read again.

use std::net::SocketAddr;

use axum::extract::State;
use axum::{Extension, Json};
use serde::Serialize;
use tokio::sync::oneshot;

use super::routes::{ApiError, require_write_access};
use crate::admission::Client;
use crate::operations::admin::AdminState;

/// A request to the task that owns the settings.
pub struct Reload {
    pub asker: SocketAddr,
    pub outcome: oneshot::Sender<Result<Reloaded, String>>,
}

/// Both are dotted keys.
#[derive(Serialize)]
pub struct Reloaded {
    pub changed: Vec<String>,
    /// Those that differ from the start, and stay as they were then.
    pub needs_restart: Vec<String>,
}

pub async fn reload(
    State(AdminState { reloads, .. }): State<AdminState>,
    Extension(client): Extension<Client>,
) -> Result<Json<Reloaded>, ApiError> {
    require_write_access(client)?;
    let (outcome, answer) = oneshot::channel();
    _ = reloads.send(Reload { asker: client.address, outcome }).await;
    let outcome = answer.await.map_err(|_| dialbook_engine::Error::Stopped)?;
    outcome.map(Json).map_err(ApiError::bad_request)
}
