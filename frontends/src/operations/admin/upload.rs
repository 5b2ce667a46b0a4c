//! The route that takes a whole file, and imports it as a job.

use std::fs::File;
use std::io::{self, Seek, Write};
use std::time::Duration;

use axum::body::Body;
use axum::extract::{Query, State};
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use axum::{Extension, Json};
use futures_util::StreamExt;
use tokio::sync::{Semaphore, oneshot};
use tokio::task::spawn_blocking;
use tokio::time::{Instant, timeout_at};

use super::routes::{ApiError, require_write_access};
use crate::admission::Client;
use crate::admission::overload::{NoMemory, Reservation, recalled};
use crate::operations::admin::AdminState;
use crate::operations::unattended;
use crate::operations::unattended::uploaded::{Request, Upload};
use crate::telemetry::jobs;

/// Each has a temporary file and a thread, from its first byte to the end of its job.
const MAX_UPLOADS: usize = 4;
static PERMITS: Semaphore = Semaphore::const_new(MAX_UPLOADS);
const MAX_FILE_BYTES: u64 = 1 << 30;
const IDLE_TIMEOUT: Duration = Duration::from_secs(300);
const MAX_TIME: Duration = Duration::from_hours(1);
/// What `statfs` calls tmpfs and ramfs.
const MEMORY_FILE_SYSTEMS: [u32; 2] = [0x0102_1994, 0x8584_58f6];

pub async fn upload(
    State(AdminState { server, workers, .. }): State<AdminState>,
    Extension(client): Extension<Client>,
    Query(request): Query<Request>,
    body: Body,
) -> Result<impl IntoResponse, ApiError> {
    require_write_access(client)?;
    request.check().map_err(ApiError::bad_request)?;
    unattended::write_blocker(&server).map_or(Ok(()), |why| Err(ApiError::unavailable(why)))?;
    let permit = PERMITS
        .try_acquire()
        .map_err(|_| ApiError::unavailable(format!("{MAX_UPLOADS} uploads are under way already")))?;
    let mut memory = Reservation::new("the upload");
    let file = spool(body, &mut memory).await?;

    let (reply, opened) = oneshot::channel();
    let work = workers.spawn("upload", move |stop| {
        let _permit = permit;
        match request.open(file, client.address.to_string()) {
            // A client that has gone will send the file again.
            Ok(upload) if reply.is_closed() => drop::<Upload>(upload),
            Ok(upload) => {
                _ = reply.send(Ok(jobs::find(upload.job.id)));
                upload.run(&server, &memory, stop);
            }
            Err(error) => _ = reply.send(Err(error)),
        }
    });
    work.map_err(ApiError::unavailable)?;
    let job = opened.await.map_err(ApiError::unavailable)?.map_err(|error| match error.kind() {
        io::ErrorKind::InvalidData => ApiError::bad_request(format!("cannot import the file: {error}")),
        io::ErrorKind::OutOfMemory => ApiError::unavailable(format!("cannot import the file: {error}")),
        _ => ApiError::unavailable(format!("cannot read the file back: {error}")),
    })?;
    let (job, _) = job.expect("a running job is listed");
    Ok((StatusCode::ACCEPTED, [(header::LOCATION, format!("/v1/jobs/{}", job.id))], Json(job)))
}

/// The file has no name, so nothing is left of it whatever happens. Only a whole body gives one.
///
/// On a tmpfs it takes memory that counts against the cgroup's limit, though not as the process's own.
async fn spool(body: Body, memory: &mut Reservation) -> Result<File, ApiError> {
    let too_large =
        || ApiError(StatusCode::PAYLOAD_TOO_LARGE, "an upload has at most 1 GiB: use dialbook import".into());
    let too_late = |_| ApiError(StatusCode::REQUEST_TIMEOUT, "the file did not arrive in time".into());
    let declared_bytes = axum::body::HttpBody::size_hint(&body).lower();
    if declared_bytes > MAX_FILE_BYTES {
        return Err(too_large());
    }
    let (mut chunks, mut bytes, end) = (body.into_data_stream(), 0, Instant::now() + MAX_TIME);
    let mut file = on_disk(tempfile::tempfile).await?;
    let is_in_memory = is_in_memory(&file);
    loop {
        if is_in_memory {
            memory.grow_to(declared_bytes).and_then(|()| memory.check()).map_err(no_room)?;
        }
        let next = tokio::select! {
            next = timeout_at(end.min(Instant::now() + IDLE_TIMEOUT), chunks.next()) => next.map_err(too_late)?,
            why = recalled(|| memory.check()), if is_in_memory => return Err(no_room(why)),
        };
        let Some(chunk) = next else { break };
        let chunk = chunk.map_err(ApiError::bad_request)?;
        bytes += chunk.len() as u64;
        if bytes > MAX_FILE_BYTES {
            return Err(too_large());
        } else if is_in_memory {
            memory.grow_to(bytes).map_err(no_room)?;
        }
        file = on_disk(move || file.write_all(&chunk).map(|()| file)).await?;
    }
    on_disk(move || file.rewind().map(|()| file)).await
}

fn is_in_memory(file: &File) -> bool {
    rustix::fs::fstatfs(file).is_ok_and(|system| MEMORY_FILE_SYSTEMS.contains(&(system.f_type as u32)))
}

fn no_room(why: NoMemory) -> ApiError {
    let folder = std::env::temp_dir();
    ApiError::unavailable(format!(
        "{why}. {} is in memory: set TMPDIR to a disk, or use dialbook import",
        folder.display()
    ))
}

/// This thread also accepts every connection, so it must not wait for a disk.
async fn on_disk(work: impl FnOnce() -> io::Result<File> + Send + 'static) -> Result<File, ApiError> {
    let folder = std::env::temp_dir();
    let outcome = spawn_blocking(work).await.map_err(ApiError::unavailable)?;
    outcome.map_err(|error| ApiError::unavailable(format!("cannot keep the file in {}: {error}", folder.display())))
}
