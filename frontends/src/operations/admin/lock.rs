//! Holding a registry's write lock from one request of a connection to the next, for a blocking import or export.

use std::sync::Arc;

use axum::Extension;
use axum::extract::{Query, State};
use axum::http::StatusCode;
use parking_lot::Mutex;
use tokio_util::sync::CancellationToken;

use super::routes::{ApiError, require_write_access};
use crate::admission::Client;
use crate::bulk::Options;
use crate::registries::ServerContext;
use crate::registries::write_lock::{Holder, NO_TIMEOUT, Purpose, WriteGuard, WriteLock};

/// The lock that a connection holds, if any. It is released when the connection closes, so a tool that dies leaves nothing locked.
#[derive(Clone, Default)]
pub struct HeldLock(Arc<Mutex<Option<Arc<WriteGuard>>>>);

impl HeldLock {
    pub fn is_some(&self) -> bool {
        self.0.lock().is_some()
    }

    /// The guard of `lock`, if there is one. It lasts at least as long as what is returned.
    pub fn on(&self, lock: &Arc<WriteLock>, is_required: bool) -> Result<Option<Arc<WriteGuard>>, ApiError> {
        match self.0.lock().clone().filter(|guard| guard.is_of(lock)) {
            None if is_required => Err(ApiError(StatusCode::CONFLICT, "this connection does not hold the lock".into())),
            guard => Ok(guard),
        }
    }

    pub fn release(&self) {
        self.0.lock().take();
    }
}

/// Waits for as long as the client does.
pub async fn acquire(
    State(server): State<ServerContext>,
    Extension(client): Extension<Client>,
    Extension(held): Extension<HeldLock>,
    Query(Options { format, .. }): Query<Options>,
) -> Result<StatusCode, ApiError> {
    require_write_access(client)?;
    held.release();
    let (lock, request) = (format.lock(&server).clone(), CancellationToken::new());
    // This future is dropped when the client disconnects.
    let _cancel_on_drop = request.clone().drop_guard();
    let acquired = server.engine.spawn(0, async move |shard| {
        let guard = lock
            .acquire(Purpose::Transaction(Holder::unnumbered(client.address)), NO_TIMEOUT, request.cancelled())
            .await;
        // Locking every shard briefly waits for the writes that were admitted before the lock was requested.
        shard.snapshot(&[]).await;
        guard.ok().map(Arc::new)
    });
    *held.0.lock() = acquired.await?;
    Ok(StatusCode::NO_CONTENT)
}

pub async fn release(Extension(held): Extension<HeldLock>) -> StatusCode {
    held.release();
    StatusCode::NO_CONTENT
}
