//! Loading lines of `ent_`, `upd_` and `dlt_` requests.

use std::future::pending;
use std::sync::Arc;
use std::time::Duration;

use dialbook_engine::runtime::yield_now;
use dialbook_engine::{Level, Pace, Shard};

use crate::epap::Registry;
use crate::epap::failure::{Code, Failure};
use crate::epap::gate::{Gate, Step};
use crate::epap::request::{self, Command, Role};
use crate::files::{BatchReport, LineFailure, numbered_lines};
use crate::net::Access;
use crate::pdbi::Items;

/// As many lines share a level as a write transaction may hold.
const RUN_LINES: usize = 200;
/// How long a run waits behind a client's write transaction.
const LOCK_TIMEOUT: Duration = Duration::from_secs(3600);

/// Each line stands or falls by itself. Returns once those that stand are durable.
pub async fn import(shard: &Shard, registry: Arc<Registry>, access: Access, mut batch: Vec<u8>) -> BatchReport {
    batch.make_ascii_lowercase();
    let mut loader =
        Loader { gate: Gate::new(registry.clone()), registry, steps: Vec::new(), lines: Vec::new(), level: 0 };
    let mut report = BatchReport::default();
    for (line, text) in numbered_lines(&batch).filter(|(_, text)| !text.trim_ascii_start().starts_with(b"#")) {
        report.tried += 1;
        if let Err(failure) = loader.add(line, text, access) {
            report.failures.push(loader.describe(line, failure));
        }
        if report.tried % RUN_LINES == 0 {
            loader.run(shard, &mut report.failures).await;
            yield_now().await;
        }
    }
    loader.run(shard, &mut report.failures).await;
    shard.durable(loader.level).await;
    report.failures.sort_by_key(|failure| failure.line);
    report
}

struct Loader {
    registry: Arc<Registry>,
    gate: Gate,
    steps: Vec<Step>,
    /// The line of each step.
    lines: Vec<usize>,
    level: Level,
}

impl Loader {
    fn add(&mut self, line: usize, text: &[u8], access: Access) -> Result<(), Failure> {
        let request = request::parse(text, &self.registry.settings);
        match (request.role, request.command) {
            (_, Ok(Command::Update(update, _))) => {
                self.registry.check_writable(access)?;
                self.steps.push(Step::Update(update));
                self.lines.push(line);
                Ok(())
            }
            (None | Some(Role::Update), Err(failure)) => Err(failure),
            _ => Err(Code::BadImportCommand.into()),
        }
    }

    async fn run(&mut self, shard: &Shard, failures: &mut Vec<LineFailure>) {
        let (mut executed, pace) = (Vec::with_capacity(self.steps.len()), Pace::UpTo(RUN_LINES));
        self.level = self.level.max(shard.execute(&self.steps, &self.gate, pace, &mut executed).await);
        let done = executed.len();
        if done < self.steps.len() {
            let rest = (&self.steps[done..], pace);
            match self.gate.run_in_turn(shard, rest, (LOCK_TIMEOUT, pending()), &mut executed).await {
                Ok(level) => self.level = self.level.max(level),
                Err(failure) => failures.extend(self.lines[done..].iter().map(|&line| self.describe(line, failure))),
            }
        }
        let refusals =
            executed.iter().zip(&self.lines).filter_map(|(it, &line)| Some((line, *it.result.as_ref().err()?)));
        failures.extend(refusals.map(|(line, refusal)| self.describe(line, refusal.into())));
        self.steps.clear();
        self.lines.clear();
    }

    fn describe(&self, line: usize, failure: Failure) -> LineFailure {
        let (code, mut data) = (failure.code(), Vec::new());
        let (name, meaning) = code.described();
        failure.write_data(&mut Items::new(&mut data), self.registry.prefixes());
        let reason =
            if data.is_empty() { meaning.into() } else { format!("{meaning} ({})", String::from_utf8_lossy(&data)) };
        LineFailure { line, code: code as u32, name: name.into(), reason }
    }
}
