//! The route of backups: the kept files as a tar archive.

use std::io;
use std::time::SystemTime;

use axum::extract::State;
use axum::http::header;
use axum::response::IntoResponse;
use dialbook_engine::offline::Part;
use tokio::sync::Semaphore;

use super::download;
use super::routes::ApiError;
use crate::bulk::Output;
use crate::registries::ServerContext;

/// Each backup holds a descriptor for every kept file, and keeps pruned files on the disk.
const MAX_BACKUPS: usize = 2;
static PERMITS: Semaphore = Semaphore::const_new(MAX_BACKUPS);

pub async fn backup(State(ServerContext { engine, .. }): State<ServerContext>) -> Result<impl IntoResponse, ApiError> {
    let permit = PERMITS
        .try_acquire()
        .map_err(|_| ApiError::unavailable(format!("{MAX_BACKUPS} backups are running already")))?;
    let gathered = tokio::task::spawn_blocking(move || (engine.backup(), permit)).await;
    let (backup, permit) = gathered.map_err(ApiError::unavailable)?;
    let backup = backup?;
    let headers =
        [(header::CONTENT_TYPE.as_str(), "application/x-tar".into()), ("dialbook-level", backup.level.to_string())];
    let write = move |output: &mut Output| {
        let _permit = permit;
        archive(backup.parts, output)
    };
    Ok((headers, download::start("backup", None, write, || ())?))
}

fn archive(parts: Vec<Part>, output: &mut Output) -> io::Result<()> {
    let now_s = SystemTime::UNIX_EPOCH.elapsed().map_or(0, |age| age.as_secs());
    let mut archive = tar::Builder::new(output);
    for part in parts {
        let mut header = tar::Header::new_gnu();
        header.set_size(part.size_bytes());
        header.set_mode(0o640);
        header.set_mtime(now_s);
        archive.append_data(&mut header, part.name.clone(), part)?;
    }
    archive.finish()
}
