//! One attempt at importing a watched file, from its start or from its import offset.

use std::fs::File;
use std::io::{self, Read, Seek};
use std::sync::Arc;

use aws_lc_rs::digest::{Context, SHA256};
use dialbook_domain::import_offsets::ImportOffset;
use tokio_util::sync::CancellationToken;

use super::arrivals::Arrival;
use super::crash_marker::{CrashMarker, MAX_CRASHES};
use super::log::{self, Log};
use super::offset_store::OffsetStore;
use super::{Folder, write_blocker};
use crate::admission::overload::NoMemory;
use crate::bulk::sheet::invalid;
use crate::bulk::{
    BatchReport, Format, ImportFile, ImportLog, ImportMode, LoadError, OffsetUpdate, Options, Part, Totals,
};
use crate::operations::unattended::loader::PartLoader;
use crate::protocols::formats;
use crate::registries::ServerContext;
use crate::telemetry::jobs::{self, Job, Kind, Stage};

/// A part is one transaction that holds every shard, so it is some hundreds of lines.
const PART_BYTES: usize = 16 << 10;
const ORIGIN: &str = "watched folder";

/// Why a file is left unfinished for now.
#[derive(Debug, thiserror::Error)]
pub enum AttemptError {
    #[error("the file was changed or removed")]
    Changed,
    #[error("{0}")]
    Paused(&'static str),
    #[error(transparent)]
    Disk(#[from] io::Error),
    #[error(transparent)]
    Engine(#[from] dialbook_engine::Error),
    #[error(transparent)]
    Load(#[from] LoadError),
}

impl AttemptError {
    pub const TAKEN_OVER: Self = Self::Paused("another server has moved its import offset");
    const STOPPING: Self = Self::Paused("the server is stopping");
}

/// Succeeds if there is nothing more to do about this file.
pub fn import(
    server: &ServerContext,
    folder: &Folder,
    arrival: &Arrival,
    offset_store: &mut OffsetStore<'_>,
    stop: &CancellationToken,
) -> Result<(), AttemptError> {
    let likeliest = formats().of_name(&arrival.path).or(folder.format).expect("it has been admitted");
    let start_job = |format: Format| jobs::start(Kind::Import, &arrival.name, format.name, ORIGIN);
    let report = |error: io::Error| {
        if arrival.is_unchanged() != Some(true) {
            return AttemptError::Changed;
        }
        start_job(likeliest).abort(Stage::Initialization, &error);
        AttemptError::Disk(error)
    };
    let Some((file, offset)) = examine(arrival, offset_store.get(&arrival.name)).map_err(report)? else {
        return Ok(());
    };
    let marker = CrashMarker::begin(arrival, &offset).map_err(report)?;
    let opened = match marker.earlier_crashes {
        ..MAX_CRASHES => open(file, arrival, likeliest),
        crashes => Err(invalid(format_args!("the server ended {crashes} times while it was being imported"))),
    };
    let (file, options) = match opened.map_err(report) {
        Ok(opened) => opened,
        Err(AttemptError::Disk(error)) if is_permanent(&error, &offset) => {
            return refuse(arrival, likeliest, &error, offset_store, offset);
        }
        Err(error) => return Err(error),
    };
    let (job, loader) = (start_job(options.format), PartLoader { server, options, origin: ORIGIN, stop });
    let outcome = Attempt::begin(loader, arrival, offset_store, &job, &file, offset).and_then(|it| it.run(file));
    job.conclude(Stage::Generation, &outcome);
    outcome
}

/// The file with where to go on from, or `None` if it has been imported.
fn examine(arrival: &Arrival, stored: Option<&ImportOffset>) -> io::Result<Option<(File, ImportOffset)>> {
    let is_logged = log::is_final(arrival);
    if is_logged && stored.is_none_or(|stored| stored.is_finished) {
        return Ok(None);
    }
    let file = arrival.open()?;
    let fresh = ImportOffset { file_bytes: arrival.version.bytes, digest: digest(&file)?, ..ImportOffset::default() };
    let own = stored.filter(|stored| (stored.file_bytes, stored.digest) == (fresh.file_bytes, fresh.digest));
    if own.map_or(is_logged, |own| own.is_finished) {
        tracing::info!("{:?} has been imported before", arrival.path);
        return Ok(None);
    }
    let offset = ImportOffset { attempts: stored.map_or(0, |it| it.attempts) + 1, ..own.cloned().unwrap_or(fresh) };
    Ok(Some((file, offset)))
}

fn open(file: File, arrival: &Arrival, likeliest: Format) -> io::Result<(ImportFile, Options)> {
    let options = Options::of(formats().of_file(&arrival.path, &file)?.unwrap_or(likeliest));
    Ok((options.open(file, &arrival.path, None)?, options))
}

fn digest(mut file: &File) -> io::Result<[u8; 32]> {
    let (mut digest, mut buffer) = (Context::new(&SHA256), vec![0; 256 << 10]);
    while let read @ 1.. = file.read(&mut buffer)? {
        digest.update(&buffer[..read]);
    }
    file.rewind()?;
    Ok(digest.finish().as_ref().try_into().expect("SHA-256 has 32 bytes"))
}

/// A file that does not fit in memory waits only if other jobs have that memory, or if it has fitted before.
fn is_permanent(error: &io::Error, offset: &ImportOffset) -> bool {
    match NoMemory::of(error) {
        Some(shortage) => !shortage.may_fit_later && !has_begun(offset),
        None => error.kind() == io::ErrorKind::InvalidData,
    }
}

fn has_begun(offset: &ImportOffset) -> bool {
    offset.line > 0 || offset.early_line > 0
}

/// An invalid file is done once its log says so.
fn refuse(
    arrival: &Arrival,
    format: Format,
    error: &io::Error,
    offset_store: &mut OffsetStore<'_>,
    offset: ImportOffset,
) -> Result<(), AttemptError> {
    let why = match has_begun(&offset) {
        true => format!("what follows line {}, as {error}", offset.line),
        false => error.to_string(),
    };
    let mut text = ImportLog::new(Vec::new(), Options::of(format), 0, totals_of(&offset));
    text.refuse(&why)?;
    Log::restore(arrival, &offset)?.append(&text.out)?;
    if arrival.is_unchanged() == Some(false) {
        // The log must not claim to cover what the file has become.
        Log::restore(arrival, &offset)?;
        return Err(AttemptError::Changed);
    }
    // An unfinished import offset would have it tried again at the next start, whatever its log says.
    match offset_store.get(&arrival.name) {
        Some(stored) if !stored.is_finished => offset_store.store(&arrival.name, Some(finished(&offset))),
        _ => Ok(()),
    }
}

fn finished(&ImportOffset { file_bytes, digest, attempts, .. }: &ImportOffset) -> ImportOffset {
    ImportOffset { file_bytes, digest, attempts, is_finished: true, ..ImportOffset::default() }
}

struct Attempt<'a, 'e> {
    loader: PartLoader<'a>,
    arrival: &'a Arrival,
    offset_store: &'a mut OffsetStore<'e>,
    job: &'a Job,
    log: Log,
    file_lines: u64,
    offset: ImportOffset,
    /// The job counts only its own.
    earlier_successes: u64,
}

impl<'a, 'e> Attempt<'a, 'e> {
    fn begin(
        loader: PartLoader<'a>,
        arrival: &'a Arrival,
        offset_store: &'a mut OffsetStore<'e>,
        job: &'a Job,
        file: &ImportFile,
        offset: ImportOffset,
    ) -> Result<Self, AttemptError> {
        job.set_total(file.lines);
        let resumed = (offset.line > 0).then(|| format!("it goes on after line {}", offset.line));
        resumed.iter().chain(&file.notes).for_each(|note| job.note(note));
        // This fences a node that was active before, so it comes before the log is touched.
        offset_store.store(&arrival.name, Some(offset.clone()))?;
        let (log, earlier_successes) = (Log::restore(arrival, &offset)?, offset.successes);
        let mut attempt =
            Self { loader, arrival, offset_store, job, log, file_lines: file.lines, offset, earlier_successes };
        attempt.write(|log| log.start(file))?;
        if !attempt.log.is_whole {
            attempt
                .write(|log| log.note("lines that failed earlier may be missing, as the log's start is not here"))?;
        }
        Ok(attempt)
    }

    fn run(mut self, file: ImportFile) -> Result<(), AttemptError> {
        let outcome = file.try_for_each_part(PART_BYTES, |part| self.load(part)).and_then(|()| self.complete());
        // On a shared mount, the log of a node that is no longer active is another's.
        if outcome.is_err() && self.loader.server.engine.is_active() {
            _ = self.write(ImportLog::interrupt);
        }
        outcome?;
        self.offset_store.store(&self.arrival.name, Some(finished(&self.offset)))
    }

    fn load(&mut self, part: Part) -> Result<(), AttemptError> {
        let done = if part.is_early { self.offset.early_line } else { self.offset.line };
        let is_header = self.loader.options.format.is_section_header;
        let Some(part) = part.after(done, is_header).map(Arc::new) else { return Ok(()) };
        if self.arrival.is_unchanged() != Some(true) {
            return Err(AttemptError::Changed);
        }
        let mut report = self.loader.load(&part, ImportMode::Resumable(self.offset_update(&part)))?;
        self.offset = report.offset.take().ok_or_else(|| match write_blocker(self.loader.server) {
            _ if self.loader.stop.is_cancelled() => AttemptError::STOPPING,
            why => why.map_or(AttemptError::TAKEN_OVER, AttemptError::Paused),
        })?;
        self.offset_store.remember(&self.arrival.name, Some(self.offset.clone()));
        self.job.fail_lines(&part.outcome(&report).failures);
        self.job.advance(self.offset.line, self.offset.successes - self.earlier_successes);
        Ok(self.log.append(&self.offset.log_tail)?)
    }

    fn offset_update(&self, part: &Arc<Part>) -> OffsetUpdate {
        let (server, part, options) = (self.loader.server.clone(), part.clone(), self.loader.options);
        let before = ImportOffset { log_bytes: self.log.bytes, log_tail: Vec::new(), ..self.offset };
        let advance = move |report: &BatchReport| {
            let mut text = ImportLog::new(Vec::new(), options, 0, totals_of(&before));
            text.record(&part, &part.outcome(report)).expect("it writes to memory");
            let Totals { lines: line, successes, failures } = text.totals();
            let early_line = if part.is_early { part.batch.end() } else { before.early_line };
            ImportOffset { line, early_line, successes, failures, log_tail: text.out, ..before }
        };
        OffsetUpdate {
            name: self.arrival.name.clone(),
            expected: self.offset.clone(),
            may_proceed: Box::new(move || write_blocker(&server).is_none()),
            advance: Box::new(advance),
        }
    }

    /// Whoever sees the last line may take the file away. But the log must not claim to cover one that has replaced it.
    fn complete(&mut self) -> Result<(), AttemptError> {
        self.write(ImportLog::complete)?;
        if self.arrival.is_unchanged() == Some(false) { Err(AttemptError::Changed) } else { Ok(()) }
    }

    fn write(&mut self, entry: impl FnOnce(&mut ImportLog<Vec<u8>>) -> io::Result<()>) -> io::Result<()> {
        let mut text = ImportLog::new(Vec::new(), self.loader.options, self.file_lines, totals_of(&self.offset));
        entry(&mut text)?;
        self.log.append(&text.out)
    }
}

fn totals_of(offset: &ImportOffset) -> Totals {
    Totals { lines: offset.line, successes: offset.successes, failures: offset.failures }
}
