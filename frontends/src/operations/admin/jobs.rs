//! The routes that show jobs, and the one by which an import in many batches makes itself one job.

use std::sync::Arc;

use axum::extract::Path;
use axum::http::StatusCode;
use axum::{Extension, Json};
use serde::{Deserialize, Serialize};

use super::connection_state::ConnectionState;
use super::routes::{ApiError, require_write_access};
use crate::admission::Client;
use crate::bulk::{Loaded, Outcome, Part, numbered_lines};
use crate::telemetry::jobs::{self, FailedLine, Job, Kind, MAX_FAILED_LINES, Report, Stage};

#[derive(Serialize)]
pub struct Jobs {
    jobs: Vec<Report>,
}

#[derive(Serialize)]
pub struct Details {
    #[serde(flatten)]
    report: Report,
    failures: Vec<FailedLine>,
}

pub async fn all() -> Json<Jobs> {
    Json(Jobs { jobs: jobs::all() })
}

pub async fn one(Path(id): Path<u64>) -> Result<Json<Details>, ApiError> {
    let unknown = || ApiError(StatusCode::NOT_FOUND, format!("there is no job {id}, or it is forgotten"));
    jobs::find(id).map(|(report, failures)| Json(Details { report, failures })).ok_or_else(unknown)
}

/// How far a client has got with a file. Only it knows the file's lines, and those that it had to refuse itself.
#[derive(Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub struct Progress {
    pub name: String,
    pub format: String,
    pub total_lines: u64,
    pub lines: u64,
    pub succeeded: u64,
    pub failed: u64,
    /// Some of the failures since its last report.
    pub failures: Vec<FailedLine>,
    pub is_complete: bool,
}

impl Progress {
    pub fn advance(&mut self, part: &Part, Outcome { successes, failures }: &Outcome) {
        let room = (MAX_FAILED_LINES as u64).saturating_sub(self.failed) as usize;
        self.failures =
            failures.iter().take(room).map(|it| FailedLine::short(it.line, it.text.as_bytes(), &it.cause)).collect();
        self.lines = if part.is_early { self.lines } else { part.batch.end() };
        self.succeeded += successes;
        self.failed += failures.len() as u64;
    }
}

pub fn end_batch(job: Job, text: &[u8], loaded: &Loaded) {
    let report = match loaded {
        Ok(report) => report,
        Err(why) => return job.abort(Stage::Generation, why),
    };
    let mut failures = report.failures.iter().peekable();
    let mut lines = 0;
    for (line, text) in numbered_lines(text) {
        failures.next_if(|failure| failure.line == line).inspect(|it| job.fail_line(line as u64, text, &it.cause));
        lines = line as u64;
    }
    job.set_total(lines);
    job.advance(lines, report.tried.saturating_sub(report.failures.len()) as u64);
    job.finish();
}

pub async fn note_progress(
    Extension(client): Extension<Client>,
    Extension(connection): Extension<Arc<ConnectionState>>,
    Json(progress): Json<Progress>,
) -> Result<StatusCode, ApiError> {
    require_write_access(client)?;
    let Progress { name, format, total_lines, lines, succeeded, failed, failures, is_complete } = progress;
    let mut current = connection.job.lock();
    let job = current.get_or_insert_with(|| jobs::start(Kind::Import, &name, &format, &client.address.to_string()));
    job.set_total(total_lines);
    job.advance(lines, succeeded);
    job.fail_lines(&failures);
    job.count_failures(failed);
    current.take_if(|_| is_complete).into_iter().for_each(Job::finish);
    Ok(StatusCode::NO_CONTENT)
}
