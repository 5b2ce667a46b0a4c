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
use serde::Deserialize;
use tokio::runtime::Handle;
use tokio::sync::mpsc;

use super::routes::Problem;
use crate::Registries;
use crate::files::{BatchReport, ExportOptions, Format, Output};
use crate::net::Client;

/// How many chunks an export may be ahead of its reader.
const CHUNKS_AHEAD: usize = 4;
/// An export whose reader takes nothing for this long is given up, and frees its snapshot.
const STALL: Duration = Duration::from_secs(300);

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ImportOptions {
    format: Format,
}

pub async fn import(
    State(registries): State<Registries>,
    Extension(client): Extension<Client>,
    Query(ImportOptions { format }): Query<ImportOptions>,
    batch: Bytes,
) -> Result<Json<BatchReport>, Problem> {
    let engine = registries.engine.clone();
    let load =
        engine.spawn(0, async move |shard| format.import(&shard, &registries, client.access, batch.into()).await);
    load.await?
        .map(Json)
        .ok_or_else(|| Problem(StatusCode::BAD_REQUEST, format!("{} is for export only", format.name())))
}

pub async fn export(
    State(registries): State<Registries>,
    Query(options): Query<ExportOptions>,
) -> Result<impl IntoResponse, Problem> {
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
        let written: io::Result<()> = options.write(&snapshot, &registries, &mut output).and_then(|()| output.flush());
        if written.and_then(|()| deliver(None)).is_err() {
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
