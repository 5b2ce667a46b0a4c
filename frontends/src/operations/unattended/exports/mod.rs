//! Scheduled exports, written one at a time.
//!
//! The newest file in its folder tells when an export was last made. So one that fell due while the server was stopped,
//! or a standby, is made up for at once, and a restart repeats none. When the clock is set back, what is due is
//! recomputed in the same way.

mod folder;
mod plan;

use std::io;
use std::time::Duration;

use jiff::Timestamp;
use tokio_util::sync::CancellationToken;

use folder::TempFile;
pub use plan::Plan;

use super::Settings;
use super::workers::sleep;
use crate::admission::overload::SnapshotReservation;
use crate::base::Follower;
use crate::bulk::Output;
use crate::registries::ServerContext;
use crate::telemetry::jobs::{self, Job, Kind, Stage};

/// The wall clock may be set at any time, so it is looked at often.
const POLL: Duration = Duration::from_secs(1);
/// After a failure, unless the schedule comes round sooner.
const RETRY: Duration = Duration::from_mins(10);

pub fn run(server: &ServerContext, mut settings: Follower<Settings>, stop: &CancellationToken) {
    let mut scheduler = Scheduler { due: None, last_seen: Timestamp::now() };
    loop {
        let is_active = server.engine.is_active();
        if settings.refresh() || !is_active {
            scheduler.due = None;
        }
        let plans = if is_active { &settings.scheduled_exports[..] } else { &[] };
        scheduler.poll(plans, Timestamp::now, |plan, start| export(server, plan, start, stop));
        if !sleep(stop, POLL) {
            return;
        }
    }
}

struct Scheduler {
    /// For each plan. `None` if it is to be recomputed.
    due: Option<Vec<Option<Timestamp>>>,
    /// The latest time that the clock has shown since it was last set back.
    last_seen: Timestamp,
}

impl Scheduler {
    /// `export` is given the time of its start, and tells whether it succeeded.
    fn poll(
        &mut self,
        plans: &[Plan],
        clock: impl Fn() -> Timestamp,
        mut export: impl FnMut(&Plan, Timestamp) -> bool,
    ) {
        let now = clock();
        if now < self.last_seen || self.due.as_ref().is_some_and(|due| due.len() != plans.len()) {
            self.due = None;
        }
        let since = std::mem::replace(&mut self.last_seen, now).min(now);
        let due = self.due.get_or_insert_with(|| plans.iter().map(|plan| first_due(plan, since, now)).collect());
        for (plan, due) in plans.iter().zip(due).filter(|(_, due)| due.is_some_and(|due| due <= now)) {
            let start = clock();
            let retry = if export(plan, start) { None } else { start.checked_add(RETRY).ok() };
            let end = clock();
            *due = plan.schedule.next_after(end).into_iter().chain(retry).min();
            self.last_seen = self.last_seen.max(start).max(end);
        }
    }
}

/// A plan that has no file yet is first due after `since`.
fn first_due(plan: &Plan, since: Timestamp, now: Timestamp) -> Option<Timestamp> {
    match folder::exports(plan, now).unwrap_or_default().pop() {
        None => plan.schedule.next_after(since),
        // Nothing tells how long ago it was really made.
        Some((last, _)) if folder::is_misdated(last, now) => Some(now),
        Some((last, _)) => plan.schedule.next_after(last),
    }
}

/// Whether it succeeded.
fn export(server: &ServerContext, plan: &Plan, start: Timestamp, stop: &CancellationToken) -> bool {
    let name = plan.names().at(start);
    let job = jobs::start(Kind::Export, &name, plan.options().format.name, "schedule");
    let outcome = write(server, plan, &name, &job, stop);
    match &outcome {
        Ok(()) => job.finish(),
        Err((stage, error)) => job.abort(*stage, format_args!("cannot write it in {}: {error}", plan.folder.display())),
    }
    outcome.is_ok()
}

fn write(
    server: &ServerContext,
    plan: &Plan,
    name: &str,
    job: &Job,
    stop: &CancellationToken,
) -> Result<(), (Stage, io::Error)> {
    let options = plan.options();
    let temp_file = TempFile::create(plan, name).map_err(|error| (Stage::Initialization, error))?;
    let snapshot = pollster::block_on(server.engine.durable_snapshot(options.format.tables.to_vec()));
    let snapshot = snapshot.map_err(|error| (Stage::Initialization, io::Error::other(error)))?;
    let (memory, mut lines) = (SnapshotReservation::new("the export"), 0);
    let mut output = Output::new(|chunk| {
        if stop.is_cancelled() {
            return Err(io::Error::other(dialbook_engine::Error::Stopped));
        }
        memory.check()?;
        lines += memchr::memchr_iter(b'\n', &chunk).count() as u64;
        job.advance(lines, lines);
        temp_file.append(&chunk)
    });
    let written = options.export(&snapshot, server, &mut output);
    drop(snapshot);
    written.map_err(|error| (Stage::Generation, error))?;
    temp_file
        .publish()
        .and_then(|()| folder::prune(plan, name, Timestamp::now()))
        .map_err(|error| (Stage::Transfer, error))
}

#[cfg(test)]
mod tests {
    use std::fs;
    use std::path::Path;

    use serde::Deserialize;

    use super::*;

    /// Takes a turn of a nightly plan that keeps three at each time. Returns when it exported, and the files that are left.
    fn play(folder: &Path, times: &[&str]) -> (Vec<String>, Vec<String>) {
        let plan =
            serde_json::json!({"id": "a", "folder": folder, "schedule": "0 2 * * *", "format": "pdbi", "keep": 3});
        let (plans, mut starts) = ([Plan::deserialize(plan).unwrap()], Vec::new());
        let times = Vec::from_iter(times.iter().map(|time| format!("{time}Z").parse::<Timestamp>().unwrap()));
        let mut scheduler = Scheduler { due: None, last_seen: times[0] };
        for now in times {
            let export = |plan: &Plan, start: Timestamp| {
                let name = plan.names().at(start);
                starts.push(start.strftime("%F %R").to_string());
                fs::write(folder.join(&name), "").and_then(|()| folder::prune(plan, &name, start)).is_ok()
            };
            scheduler.poll(&plans, || now, export);
        }
        let left = folder::exports(&plans[0], Timestamp::MAX).unwrap();
        (starts, left.iter().map(|(time, _)| time.strftime("%F").to_string()).collect())
    }

    #[test]
    fn exports_go_on_after_a_clock_that_was_ahead_is_put_right_and_the_misdated_go_first() {
        let folder = tempfile::tempdir().unwrap();
        let ahead = ["2031-01-01 01:00", "2031-01-01 02:00", "2040-01-01 00:00", "2040-01-01 02:00"];
        let right = ["2031-01-01 12:00", "2031-01-02 02:00", "2031-01-02 02:01", "2031-01-03 02:00"];
        let (starts, left) = play(folder.path(), &[ahead, right].concat());
        assert_eq!(starts, [ahead[1], ahead[2], ahead[3], right[1], right[3]]);
        assert_eq!(left, ["2031-01-01", "2031-01-02", "2031-01-03"]);
    }

    #[test]
    fn a_misdated_file_hides_no_missed_export_and_a_small_step_back_repeats_none() {
        let folder = tempfile::tempdir().unwrap();
        fs::write(folder.path().join("export_a.all.204001010200.pdbi"), "").unwrap();
        assert_eq!(play(folder.path(), &["2031-01-01 12:00", "2031-01-01 12:01"]).0, ["2031-01-01 12:00"]);
        let times = ["2031-01-02 09:00", "2031-01-03 02:00:01", "2031-01-03 01:59:58", "2031-01-03 02:00:02"];
        assert_eq!(play(folder.path(), &times).0, ["2031-01-02 09:00", "2031-01-03 02:00"]);
    }
}
