//! Imports and exports, running and lately ended, whoever started them.
//!
//! How a job ends raises or clears the alarms of its kind. As with those, a process has one list.

use std::fmt::Display;
use std::time::SystemTime;

use dialbook_alarms::{Alarm, Event};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use crate::base::clock::Time;

const MAX_ENDED_JOBS: usize = 100;
pub const MAX_FAILED_LINES: usize = 1000;
const MAX_TEXT_BYTES: usize = 256;

static JOBS: Mutex<Jobs> = Mutex::new(Jobs { all: Vec::new(), last_id: 0, totals: Totals::NONE });

struct Jobs {
    /// Oldest first.
    all: Vec<(Report, Vec<FailedLine>)>,
    last_id: u64,
    totals: Totals,
}

/// Since the start. The counts of jobs are by [`Kind`].
#[derive(Clone, Copy)]
pub struct Totals {
    pub completed: [u64; 2],
    pub failed: [u64; 2],
    pub lines_imported: u64,
    pub lines_failed: u64,
}

impl Totals {
    const NONE: Self = Self { completed: [0; 2], failed: [0; 2], lines_imported: 0, lines_failed: 0 };
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    Import,
    Export,
}

/// Where a job failed.
#[derive(Clone, Copy, Debug)]
pub enum Stage {
    Initialization,
    Generation,
    Transfer,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum State {
    Running,
    /// Some lines may have failed.
    Completed,
    Failed,
}

#[derive(Clone, Debug, Serialize)]
pub struct Report {
    pub id: u64,
    pub kind: Kind,
    name: String,
    format: String,
    origin: String,
    pub state: State,
    started: Time,
    ended: Option<Time>,
    total_lines: Option<u64>,
    lines: u64,
    succeeded: u64,
    failed: u64,
    error: Option<String>,
    dry_run: bool,
    /// On what was skipped.
    notes: Vec<String>,
}

impl Report {
    /// What comes through the API may have no name.
    fn title(&self) -> &str {
        if self.name.is_empty() { &self.format } else { &self.name }
    }
}

/// Why a line of an import failed.
#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Cause {
    pub code: u32,
    pub name: String,
    /// Empty if the name says it all.
    pub reason: String,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct FailedLine {
    /// In the file.
    pub line: u64,
    pub text: String,
    #[serde(flatten)]
    pub cause: Cause,
}

impl FailedLine {
    /// With its texts cut to what a job keeps.
    pub fn short(line: u64, text: &[u8], Cause { code, name, reason }: &Cause) -> Self {
        let cause = Cause { code: *code, name: truncated(name), reason: truncated(reason) };
        Self { line, text: truncated(&String::from_utf8_lossy(text)), cause }
    }
}

/// One that is dropped while it runs has failed.
pub struct Job {
    pub id: u64,
    kind: Kind,
}

/// `name` is the file's, and `origin` says who asked.
pub fn start(kind: Kind, name: &str, format: &str, origin: &str) -> Job {
    let jobs = &mut *JOBS.lock();
    jobs.last_id += 1;
    let id = jobs.last_id;
    let report = Report {
        id,
        kind,
        name: truncated(name),
        format: truncated(format),
        origin: truncated(origin),
        state: State::Running,
        started: Time(SystemTime::now()),
        ended: None,
        total_lines: None,
        lines: 0,
        succeeded: 0,
        failed: 0,
        error: None,
        dry_run: false,
        notes: Vec::new(),
    };
    jobs.all.push((report, Vec::new()));
    let mut ended = jobs.all.iter().enumerate().rev().filter(|(_, (report, _))| report.state != State::Running);
    if let Some((oldest, _)) = ended.nth(MAX_ENDED_JOBS - 1) {
        jobs.all.remove(oldest);
    }
    Job { id, kind }
}

/// Newest first.
pub fn all() -> Vec<Report> {
    JOBS.lock().all.iter().rev().map(|(report, _)| report.clone()).collect()
}

/// With the first of its failed lines.
pub fn find(id: u64) -> Option<(Report, Vec<FailedLine>)> {
    JOBS.lock().all.iter().find(|(report, _)| report.id == id).cloned()
}

pub fn totals() -> Totals {
    JOBS.lock().totals
}

impl Job {
    pub fn set_total(&self, lines: u64) {
        self.change(|report, _, _| report.total_lines = Some(lines));
    }

    pub fn note(&self, note: &str) {
        self.change(|report, _, _| report.notes.push(note.into()));
    }

    /// It then counts in no total, and touches no alarm.
    pub fn mark_as_dry_run(&self) {
        self.change(|report, _, _| report.dry_run = true);
    }

    /// Both count from the start of the job.
    pub fn advance(&self, lines: u64, succeeded: u64) {
        self.change(|report, _, totals| {
            if report.kind == Kind::Import {
                totals.lines_imported =
                    totals.lines_imported.saturating_add(succeeded.saturating_sub(report.succeeded));
            }
            (report.lines, report.succeeded) = (lines, succeeded);
        });
    }

    pub fn fail_line(&self, line: u64, text: impl AsRef<[u8]>, cause: &Cause) {
        self.change(|report, failures, totals| {
            (report.failed, totals.lines_failed) =
                (report.failed.saturating_add(1), totals.lines_failed.saturating_add(1));
            if failures.len() < MAX_FAILED_LINES {
                failures.push(FailedLine::short(line, text.as_ref(), cause));
            }
        });
    }

    pub fn fail_lines(&self, failures: &[FailedLine]) {
        failures.iter().for_each(|FailedLine { line, text, cause }| self.fail_line(*line, text, cause));
    }

    /// This many lines have failed since the start of the job, whether or not each was reported.
    pub fn count_failures(&self, failed: u64) {
        self.change(|report, _, totals| {
            totals.lines_failed = totals.lines_failed.saturating_add(failed.saturating_sub(report.failed));
            report.failed = report.failed.max(failed);
        });
    }

    pub fn finish(self) {
        let Some(report) = self.end(None) else { return };
        let (name, Report { succeeded, failed, .. }) = (report.title(), &report);
        self.alarms().iter().for_each(|alarm| alarm.clear(""));
        match self.kind {
            Kind::Import => Event::ImportSuccessful.note(name, format_args!("{succeeded} loaded, {failed} failed")),
            Kind::Export => Event::ExportSuccessful.note(name, ""),
        }
    }

    /// Finishes it, or aborts it if `outcome` is an error.
    pub fn conclude(self, stage: Stage, outcome: &Result<(), impl Display>) {
        match outcome {
            Ok(()) => self.finish(),
            Err(why) => self.abort(stage, why),
        }
    }

    pub fn abort(self, stage: Stage, why: impl Display) {
        self.fail(stage, &why.to_string());
    }

    fn fail(&self, stage: Stage, why: &str) {
        if let Some(report) = self.end(Some(why)) {
            self.alarms()[stage as usize]
                .raise("", format_args!("Job {}, {} from {}: {why}", report.id, report.title(), report.origin));
        }
    }

    /// `None` if it had ended before, or was a dry run.
    fn end(&self, error: Option<&str>) -> Option<Report> {
        self.change(|report, _, totals| {
            let (state, counts) = match error {
                None => (State::Completed, &mut totals.completed),
                Some(_) => (State::Failed, &mut totals.failed),
            };
            counts[report.kind as usize] += 1;
            (report.state, report.ended, report.error) = (state, Some(Time(SystemTime::now())), error.map(Into::into));
            report.clone()
        })
        .filter(|report| !report.dry_run)
    }

    /// Only while it runs.
    fn change<T>(&self, change: impl FnOnce(&mut Report, &mut Vec<FailedLine>, &mut Totals) -> T) -> Option<T> {
        let Jobs { all, totals, .. } = &mut *JOBS.lock();
        let (report, failures) = all.iter_mut().rev().find(|(report, _)| report.id == self.id)?;
        let totals = if report.dry_run { &mut totals.clone() } else { totals };
        (report.state == State::Running).then(|| change(report, failures, totals))
    }

    /// By [`Stage`].
    fn alarms(&self) -> [Alarm; 3] {
        use Alarm::*;
        match self.kind {
            Kind::Import => [ImportInitializationFailed, ImportGenerationFailed, ImportTransferFailed],
            Kind::Export => [ExportInitializationFailed, ExportGenerationFailed, ExportTransferFailed],
        }
    }
}

impl Drop for Job {
    fn drop(&mut self) {
        self.fail(Stage::Transfer, "it was interrupted");
    }
}

fn truncated(text: &str) -> String {
    text[..text.floor_char_boundary(MAX_TEXT_BYTES)].to_owned()
}
