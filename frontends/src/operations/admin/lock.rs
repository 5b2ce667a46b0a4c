//! Holding a registry's write lock from one request of a connection to the next, for a blocking import or export.

use std::sync::Arc;

use axum::Extension;
use axum::extract::{Query, State};
use axum::http::StatusCode;
use tokio_util::sync::CancellationToken;

use super::connection_state::ConnectionState;
use super::routes::{ApiError, require_write_access};
use crate::admission::Client;
use crate::bulk::Options;
use crate::registries::ServerContext;
use crate::registries::write_lock::{Holder, Purpose};

/// Waits for as long as the client does.
pub async fn acquire(
    State(server): State<ServerContext>,
    Extension(client): Extension<Client>,
    Extension(connection): Extension<Arc<ConnectionState>>,
    Query(Options { format, .. }): Query<Options>,
) -> Result<StatusCode, ApiError> {
    require_write_access(client)?;
    connection.release_lock();
    let (lock, request) = ((format.lock)(&server).clone(), CancellationToken::new());
    // This future is dropped when the client disconnects.
    let _cancel_on_drop = request.clone().drop_guard();
    let acquired = server.engine.spawn(0, async move |shard| {
        let holder = Holder::unnumbered(client.address);
        let guard = lock.acquire_until(Purpose::Transaction(holder), request.cancelled()).await;
        // This waits for the writes that were admitted before the lock was requested.
        shard.barrier().await;
        guard.ok().map(Arc::new)
    });
    *connection.guard.lock() = acquired.await?;
    Ok(StatusCode::NO_CONTENT)
}

pub async fn release(Extension(connection): Extension<Arc<ConnectionState>>) -> StatusCode {
    connection.release_lock();
    StatusCode::NO_CONTENT
}
