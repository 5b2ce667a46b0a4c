//! The routes of import and export.

use std::io;
use std::thread;
use std::time::Duration;

use axum::body::{Body, Bytes};
use axum::extract::{Query, State};
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use axum::{Extension, Json};
use futures_util::stream;
use tokio::runtime::Handle;
use tokio::sync::mpsc;

use super::lock::{Held, Presence};
use super::routes::Problem;
use crate::Registries;
use crate::files::{BatchReport, Delivery, Options, Output};
use crate::net::Client;

/// How many chunks an export may be ahead of its reader.
const CHUNKS_AHEAD: usize = 4;
/// An export whose reader takes nothing for this long is given up, and frees its snapshot and any lock.
const STALL: Duration = Duration::from_secs(300);

pub async fn import(
    State(registries): State<Registries>,
    Extension(client): Extension<Client>,
    Extension(held): Extension<Held>,
    Query(options): Query<Options>,
    text: Bytes,
) -> Result<Json<BatchReport>, Problem> {
    options.check_import().map_err(|why| Problem(StatusCode::BAD_REQUEST, why))?;
    let (guard, presence) = (held.on(options.format.lock(&registries), options.blocking)?, Presence::default());
    let batch =
        Delivery { text: text.into(), access: client.access, holds_lock: guard.is_some(), sender: presence.0.clone() };
    let load = registries.engine.clone().spawn(0, async move |shard| {
        let report = options.import(&shard, &registries, batch).await;
        drop(guard);
        report
    });
    Ok(Json(load.await?.map_err(dialbook_engine::Error::from)?))
}

pub async fn export(
    State(registries): State<Registries>,
    Extension(held): Extension<Held>,
    Query(options): Query<Options>,
) -> Result<impl IntoResponse, Problem> {
    options.check_export().map_err(|why| Problem(StatusCode::BAD_REQUEST, why))?;
    held.on(options.format.lock(&registries), options.blocking)?;
    let snapshot = registries.engine.durable_snapshot(options.format.tables()).await?;
    let headers = [
        (header::CONTENT_TYPE.as_str(), "text/plain; charset=utf-8".into()),
        ("dialbook-level", snapshot.level().to_string()),
    ];
    let ((sender, chunks), runtime) = (mpsc::channel(CHUNKS_AHEAD), Handle::current());
    let write = move || {
        let deliver = move |chunk| {
            runtime.block_on(sender.send_timeout(chunk, STALL)).map_err(|_| io::ErrorKind::BrokenPipe.into())
        };
        let deliver_some = deliver.clone();
        let mut output = Output::new(move |chunk| deliver_some(Some(chunk)));
        let written: io::Result<()> = options.export(&snapshot, &registries, &mut output).and_then(|()| output.flush());
        if written.and_then(|()| deliver(None)).is_err() {
            held.release();
            tracing::warn!("an export was given up, because its reader went away or stalled");
        }
    };
    let spawned = thread::Builder::new().name("export".into()).spawn(write);
    spawned.map_err(|error| Problem(StatusCode::SERVICE_UNAVAILABLE, format!("cannot start an export: {error}")))?;

    // Only the writer's `None` ends the body well, so a reader never takes part of an export for the whole.
    let body = stream::try_unfold(chunks, async |mut chunks| match chunks.recv().await {
        Some(chunk) => Ok(chunk.map(|chunk| (chunk, chunks))),
        None => Err(io::Error::other("the export was given up")),
    });
    Ok((headers, Body::from_stream(body)))
}
