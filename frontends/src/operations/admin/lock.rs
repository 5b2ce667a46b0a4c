//! Holding a registry's write lock from one request of a connection to the next, for a blocking import or export.

use std::sync::Arc;

use axum::Extension;
use axum::extract::{Query, State};
use axum::http::StatusCode;
use parking_lot::Mutex;

use super::routes::{ApiError, require_write_access};
use crate::admission::Client;
use crate::bulk::Options;
use crate::registries::ServerContext;
use crate::registries::write_lock::{Holder, NO_TIMEOUT, Purpose, WriteGuard, WriteLock};
use tokio_util::sync::CancellationToken;

/// The lock that a connection holds, if any. It goes with the connection, so a tool that dies leaves nothing locked.
#[derive(Clone, Default)]
pub struct Held(Arc<Mutex<Option<Arc<WriteGuard>>>>);

impl Held {
    pub fn is_some(&self) -> bool {
        self.0.lock().is_some()
    }

    /// The hold on `lock`, if there is one. It lasts at least as long as what is returned.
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

/// Tells a task on a shard that the request it works for has been dropped, as happens when its client goes away.
#[derive(Default)]
pub struct Presence(pub CancellationToken);

impl Drop for Presence {
    fn drop(&mut self) {
        self.0.cancel();
    }
}

/// Waits for as long as the client does.
pub async fn acquire(
    State(server): State<ServerContext>,
    Extension(client): Extension<Client>,
    Extension(held): Extension<Held>,
    Query(Options { format, .. }): Query<Options>,
) -> Result<StatusCode, ApiError> {
    require_write_access(client)?;
    held.release();
    let presence = Presence::default();
    let (lock, asker) = (format.lock(&server).clone(), presence.0.clone());
    let turn = server.engine.spawn(0, async move |shard| {
        let guard =
            lock.acquire(Purpose::Transaction(Holder::unnumbered(client.address)), NO_TIMEOUT, asker.cancelled()).await;
        // Holding every shard for a moment sees out the writes that passed before the lock was wanted.
        shard.snapshot(&[]).await;
        guard.ok().map(Arc::new)
    });
    *held.0.lock() = turn.await?;
    Ok(StatusCode::NO_CONTENT)
}

pub async fn release(Extension(held): Extension<Held>) -> StatusCode {
    held.release();
    StatusCode::NO_CONTENT
}
