//! Importing a file that has been uploaded. Its job is all the log that it has.

use std::error::Error;
use std::fs::File;
use std::io;
use std::path::Path;

use serde::Deserialize;
use tokio_util::sync::CancellationToken;

use super::loader::{PartLoader, write_blocker};
use crate::admission::overload::Reservation;
use crate::bulk::{DataType, DryRunState, Format, ImportFile, ImportMode, Options, Totals, sheet};
use crate::protocols::formats;
use crate::registries::ServerContext;
use crate::telemetry::jobs::{self, Job, Kind, Stage};

/// Small enough for the progress to move smoothly.
const PART_BYTES: usize = 256 << 10;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Request {
    /// It only tells the format and labels the job. Nothing is stored under it.
    name: Option<String>,
    format: Option<Format>,
    #[serde(rename = "type")]
    data_type: Option<DataType>,
    sheet: Option<String>,
    #[serde(default)]
    dry_run: bool,
}

pub struct Upload {
    file: ImportFile,
    options: Options,
    pub job: Job,
    origin: String,
    is_dry_run: bool,
}

impl Request {
    fn name(&self) -> &str {
        self.name.as_deref().unwrap_or("upload")
    }

    /// All that can be told before the file is there.
    pub fn check(&self) -> Result<(), String> {
        let may_detect = self.format.is_some() || formats().may_detect(Path::new(self.name()));
        may_detect.then_some(()).ok_or_else(|| format!("the name {:?} tells no format: give one", self.name()))
    }

    /// Reads the file through. An invalid one's error is of the kind `InvalidData`, and it becomes no job.
    pub fn open(&self, file: File, origin: String) -> io::Result<Upload> {
        let name = Path::new(self.name());
        let format = if self.format.is_some() { self.format } else { formats().detect(name, &file, self.data_type)? };
        let format = format.ok_or_else(|| sheet::invalid("its name tells no format"))?;
        let options = Options { data_type: self.data_type, ..Options::of(format) };
        options.check_import().map_err(sheet::invalid)?;
        let file = options.open(file, name, self.sheet.as_deref())?;
        let job = jobs::start(Kind::Import, self.name(), format.name, &origin);
        job.set_total(file.lines);
        file.notes.iter().for_each(|note| job.note(note));
        if self.dry_run {
            job.mark_as_dry_run();
        }
        Ok(Upload { file, options, job, origin, is_dry_run: self.dry_run })
    }
}

impl Upload {
    /// `memory` is that of the file itself.
    pub(crate) fn run(self, server: &ServerContext, memory: &Reservation, stop: &CancellationToken) {
        let Self { file, options, job, origin, is_dry_run } = self;
        let outcome = load(file, memory, &PartLoader { server, options, origin: &origin, stop }, &job, is_dry_run);
        job.conclude(Stage::Generation, &outcome);
    }
}

fn load(
    file: ImportFile,
    memory: &Reservation,
    loader: &PartLoader<'_>,
    job: &Job,
    is_dry_run: bool,
) -> Result<(), Box<dyn Error>> {
    let start_dry_run = || pollster::block_on(DryRunState::start(loader.server, loader.options.format));
    let (dry_run, mut totals) = (is_dry_run.then(start_dry_run).transpose()?, Totals::default());
    file.try_for_each_part(PART_BYTES, |part| {
        write_blocker(loader.server).map_or(Ok(()), Err)?;
        memory.check()?;
        let outcome = part.outcome(&loader.load(&part, dry_run.clone().map_or(ImportMode::Plain, ImportMode::DryRun))?);
        totals.add(&part, &outcome);
        job.fail_lines(&outcome.failures);
        job.advance(totals.lines, totals.successes);
        Ok(())
    })
}
