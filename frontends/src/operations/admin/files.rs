//! The routes of import and export.

use std::sync::Arc;

use axum::Extension;
use axum::body::{Body, Bytes};
use axum::extract::{Query, State};
use axum::http::header;
use axum::response::IntoResponse;
use dialbook_engine::Store;
use tokio::task::spawn_blocking;
use tokio_util::sync::CancellationToken;

use super::connection_state::ConnectionState;
use super::download;
use super::jobs::end_batch;
use super::routes::ApiError;
use crate::admission::Client;
use crate::admission::overload::{Reservation, SnapshotReservation};
use crate::bulk::{
    BatchReport, DryRun, Format, ImportBatch, LoadError, Options, Output, congestion_pause, log_changes,
};
use crate::registries::ServerContext;
use crate::telemetry::jobs::{self, Kind, Stage};

pub async fn import(
    State(server): State<ServerContext>,
    Extension(client): Extension<Client>,
    Extension(connection): Extension<Arc<ConnectionState>>,
    Query(options): Query<Options>,
    body: Body,
) -> Result<impl IntoResponse, ApiError> {
    let (load_monitor, mut memory) = (server.load_monitor.clone(), Reservation::new("the batch"));
    let text = super::body::receive(body, &mut memory).await?;
    options.check_batch().map_err(ApiError::bad_request)?;
    server.engine.write_restriction().map_or(Ok(()), |why| Err(dialbook_engine::Error::from(why)))?;
    let guard = connection.guard_for(&server, &options)?;
    if let Some(pause) = congestion_pause(&load_monitor) {
        tokio::time::sleep(pause).await;
    }
    let (mode, sender) = (connection.import_mode(&server, &options).await?, CancellationToken::new());
    // This future is dropped when the client disconnects.
    let _cancel_on_drop = sender.clone().drop_guard();
    let (origin, is_real) = (client.address.to_string(), options.dry_run == DryRun::No && !text.is_empty());
    // A batch that belongs to no job is one of its own.
    let is_alone = is_real && connection.job.lock().is_none();
    let job = is_alone.then(|| jobs::start(Kind::Import, "", options.format.name, &origin));
    let copy = if is_real { text.clone() } else { Vec::new() };
    let batch = ImportBatch { text, access: client.access, holds_lock: guard.is_some(), sender, load_monitor, mode };
    let load = server.engine.clone().spawn(0, async move |shard| {
        let loaded = options.load(&shard, &server, batch).await;
        drop(guard);
        // The client may have gone by now, and this task is all that is left of its request.
        if is_real {
            log_changes(&origin, &copy, &loaded);
        }
        (loaded, copy, memory)
    });
    let (loaded, copy, _memory) = load.await?;
    // With many failures this takes long, and this thread also accepts every connection.
    let reply = spawn_blocking(move || {
        job.into_iter().for_each(|job| end_batch(job, &copy, &loaded));
        loaded.map(Reply::of).map_err(ApiError::from)
    });
    let reply = reply.await.map_err(ApiError::unavailable)??;
    Ok(([(header::CONTENT_TYPE, "application/json")], Bytes::from_owner(reply)))
}

/// A report as JSON. Its memory stays reserved until it has been sent.
struct Reply {
    json: Vec<u8>,
    _memory: Option<Arc<Reservation>>,
}

impl Reply {
    fn of(report: BatchReport) -> Self {
        Self { json: serde_json::to_vec(&report).expect("it is only numbers and texts"), _memory: report.memory }
    }
}

impl AsRef<[u8]> for Reply {
    fn as_ref(&self) -> &[u8] {
        &self.json
    }
}

impl From<LoadError> for ApiError {
    fn from(error: LoadError) -> Self {
        Self::unavailable(match error {
            LoadError::NoMemory { lines: lines @ 1.., .. } => format!("{error}; the batch stopped after line {lines}"),
            _ => error.to_string(),
        })
    }
}

pub async fn export(
    State(server): State<ServerContext>,
    Extension(client): Extension<Client>,
    Extension(connection): Extension<Arc<ConnectionState>>,
    Query(options): Query<Options>,
) -> Result<impl IntoResponse, ApiError> {
    options.check_export().map_err(ApiError::bad_request)?;
    connection.guard_for(&server, &options)?;
    let job = jobs::start(Kind::Export, "", options.format.name, &client.address.to_string());
    let snapshot = match exportable_snapshot(options.format, &server).await {
        Ok(snapshot) => snapshot,
        Err(error) => {
            job.abort(Stage::Initialization, &error.1);
            return Err(error);
        }
    };
    let memory = SnapshotReservation::new("the export");
    let headers = [
        (header::CONTENT_TYPE.as_str(), "text/plain; charset=utf-8".into()),
        ("dialbook-level", snapshot.level().to_string()),
    ];
    let write = move |output: &mut Output| {
        let outcome = options.export(&snapshot, &server, output);
        job.advance(output.lines_written(), output.lines_written());
        job.conclude(Stage::Transfer, &outcome);
        outcome
    };
    Ok((headers, download::start("export", Some(memory), write, move || connection.release_lock())?))
}

/// It is checked first because, once the body has begun, the client can only be told that it was cut short.
async fn exportable_snapshot(format: Format, server: &ServerContext) -> Result<Store, ApiError> {
    let (snapshot, server) = (server.engine.durable_snapshot(format.tables.to_vec()).await?, server.clone());
    let check = spawn_blocking(move || (format.check_snapshot)(&snapshot, &server).map(|()| snapshot));
    let checked = check.await.unwrap_or_else(|_| Err("the server is stopping".into()));
    checked.map_err(ApiError::unavailable)
}
