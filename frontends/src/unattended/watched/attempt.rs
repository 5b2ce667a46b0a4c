//! One go at importing a watched file, from its start or from its bookmark.

use std::fs::File;
use std::io::{self, Read, Seek};
use std::sync::Arc;

use aws_lc_rs::digest::{Context, SHA256};
use dialbook_domain::bookmarks::Bookmark;

use super::arrivals::Arrival;
use super::log::{self, Log};
use super::shelf::Shelf;
use super::tries::{MAX_FATAL_TRIES, Try};
use super::{Folder, obstacle};
use crate::Registries;
use crate::files::sheet::invalid;
use crate::files::{BatchReport, Format, ImportFile, ImportLog, LoadError, Manner, Marker, Options, Part, Totals};
use crate::jobs::{self, Job, Kind, Stage};
use crate::net::Closer;
use crate::overload::NoMemory;
use crate::unattended::loading::{Loading, tell_failures};

/// A part is one transaction that holds every shard, so it is some hundreds of lines.
const PART_BYTES: usize = 16 << 10;
const ORIGIN: &str = "watched folder";

/// Why a file is left unfinished for now.
#[derive(Debug, thiserror::Error)]
pub enum Halt {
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

impl Halt {
    pub const TAKEN_OVER: Self = Self::Paused("another server has moved its bookmark");
    const STOPPING: Self = Self::Paused("the server is stopping");
}

/// Succeeds if there is nothing more to do about this file.
pub fn import(
    registries: &Registries,
    folder: &Folder,
    arrival: &Arrival,
    shelf: &mut Shelf<'_>,
    stop: &Closer,
) -> Result<(), Halt> {
    let likeliest = Format::of_name(&arrival.path).or(folder.format).expect("it has been admitted");
    let start_job = |format: Format| jobs::start(Kind::Import, &arrival.name, format.name(), ORIGIN);
    let report = |error: io::Error| {
        if arrival.is_unchanged() != Some(true) {
            return Halt::Changed;
        }
        start_job(likeliest).abort(Stage::Initialization, &error);
        Halt::Disk(error)
    };
    let Some((file, bookmark)) = examine(arrival, shelf.get(&arrival.name)).map_err(report)? else { return Ok(()) };
    let this_try = Try::begin(arrival, &bookmark).map_err(report)?;
    let opened = match this_try.fatal_before {
        ..MAX_FATAL_TRIES => open(file, arrival, likeliest),
        tries => Err(invalid(format_args!("the server ended {tries} times while it was being imported"))),
    };
    let (file, options) = match opened.map_err(report) {
        Ok(opened) => opened,
        Err(Halt::Disk(error)) if is_hopeless(&error, &bookmark) => {
            return refuse(arrival, likeliest, &error, shelf, bookmark);
        }
        Err(halt) => return Err(halt),
    };
    let (job, loading) = (start_job(options.format), Loading { registries, options, origin: ORIGIN, stop });
    let outcome = Attempt::begin(loading, arrival, shelf, &job, &file, bookmark).and_then(|it| it.run(file));
    match &outcome {
        Ok(()) => job.finish(),
        Err(halt) => job.abort(Stage::Generation, halt),
    }
    outcome
}

/// The file with where to go on from, or `None` if it has been imported.
fn examine(arrival: &Arrival, stored: Option<&Bookmark>) -> io::Result<Option<(File, Bookmark)>> {
    let is_logged = log::is_final(arrival);
    if is_logged && stored.is_none_or(|stored| stored.is_finished) {
        return Ok(None);
    }
    let file = arrival.open()?;
    let fresh = Bookmark { file_bytes: arrival.stamp.bytes, digest: digest(&file)?, ..Bookmark::default() };
    let own = stored.filter(|stored| (stored.file_bytes, stored.digest) == (fresh.file_bytes, fresh.digest));
    if own.map_or(is_logged, |own| own.is_finished) {
        tracing::info!("{:?} has been imported before", arrival.path);
        return Ok(None);
    }
    let bookmark = Bookmark { attempts: stored.map_or(0, |it| it.attempts) + 1, ..own.cloned().unwrap_or(fresh) };
    Ok(Some((file, bookmark)))
}

fn open(file: File, arrival: &Arrival, likeliest: Format) -> io::Result<(ImportFile, Options)> {
    let options = Options::of(Format::of_file(&arrival.path, &file)?.unwrap_or(likeliest));
    Ok((ImportFile::open(file, &arrival.path, &options, None)?, options))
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
fn is_hopeless(error: &io::Error, bookmark: &Bookmark) -> bool {
    match NoMemory::of(error) {
        Some(shortage) => !shortage.may_fit_later && !has_begun(bookmark),
        None => error.kind() == io::ErrorKind::InvalidData,
    }
}

fn has_begun(bookmark: &Bookmark) -> bool {
    bookmark.line > 0 || bookmark.early_line > 0
}

/// A hopeless file is done once its log says so.
fn refuse(
    arrival: &Arrival,
    format: Format,
    error: &io::Error,
    shelf: &mut Shelf<'_>,
    bookmark: Bookmark,
) -> Result<(), Halt> {
    let why = match has_begun(&bookmark) {
        true => format!("what follows line {}, as {error}", bookmark.line),
        false => error.to_string(),
    };
    let mut text = ImportLog::new(Vec::new(), Options::of(format), 0, totals_of(&bookmark));
    text.refuse(&why)?;
    Log::restore(arrival, &bookmark)?.append(&text.out)?;
    if arrival.is_unchanged() == Some(false) {
        // The log must not vouch for what the file has become.
        Log::restore(arrival, &bookmark)?;
        return Err(Halt::Changed);
    }
    // An unfinished bookmark would have it tried again at the next start, whatever its log says.
    match shelf.get(&arrival.name) {
        Some(stored) if !stored.is_finished => shelf.store(&arrival.name, Some(finished(&bookmark))),
        _ => Ok(()),
    }
}

fn finished(&Bookmark { file_bytes, digest, attempts, .. }: &Bookmark) -> Bookmark {
    Bookmark { file_bytes, digest, attempts, is_finished: true, ..Bookmark::default() }
}

struct Attempt<'a, 'e> {
    loading: Loading<'a>,
    arrival: &'a Arrival,
    shelf: &'a mut Shelf<'e>,
    job: &'a Job,
    log: Log,
    file_lines: u64,
    bookmark: Bookmark,
    /// The job counts only its own.
    earlier_successes: u64,
}

impl<'a, 'e> Attempt<'a, 'e> {
    fn begin(
        loading: Loading<'a>,
        arrival: &'a Arrival,
        shelf: &'a mut Shelf<'e>,
        job: &'a Job,
        file: &ImportFile,
        bookmark: Bookmark,
    ) -> Result<Self, Halt> {
        job.set_total(file.lines);
        let resumed = (bookmark.line > 0).then(|| format!("it goes on after line {}", bookmark.line));
        resumed.iter().chain(&file.notes).for_each(|note| job.note(note));
        // This shuts out a node that was active before, so it comes before the log is touched.
        shelf.store(&arrival.name, Some(bookmark.clone()))?;
        let (log, earlier_successes) = (Log::restore(arrival, &bookmark)?, bookmark.successes);
        let mut attempt =
            Self { loading, arrival, shelf, job, log, file_lines: file.lines, bookmark, earlier_successes };
        attempt.write(|log| log.start(file))?;
        if !attempt.log.is_whole {
            attempt
                .write(|log| log.note("lines that failed earlier may be missing, as the log's start is not here"))?;
        }
        Ok(attempt)
    }

    fn run(mut self, file: ImportFile) -> Result<(), Halt> {
        let outcome = file.try_for_each_part(PART_BYTES, |part| self.load(part)).and_then(|()| self.complete());
        // On a shared mount, the log of a node that is no longer active is another's.
        if outcome.is_err() && self.loading.registries.engine.is_active() {
            _ = self.write(ImportLog::interrupt);
        }
        outcome?;
        self.shelf.store(&self.arrival.name, Some(finished(&self.bookmark)))
    }

    fn load(&mut self, part: Part) -> Result<(), Halt> {
        let done = if part.is_early { self.bookmark.early_line } else { self.bookmark.line };
        let Some(part) = part.after(done).map(Arc::new) else { return Ok(()) };
        if self.arrival.is_unchanged() != Some(true) {
            return Err(Halt::Changed);
        }
        let mut report = self.loading.load(&part, Manner::Bookmarked(self.marker(&part)))?;
        self.bookmark = report.bookmark.take().ok_or_else(|| match obstacle(self.loading.registries) {
            _ if self.loading.stop.is_closing() => Halt::STOPPING,
            why => why.map_or(Halt::TAKEN_OVER, Halt::Paused),
        })?;
        self.shelf.remember(&self.arrival.name, Some(self.bookmark.clone()));
        tell_failures(self.job, &part.outcome(&report));
        self.job.advance(self.bookmark.line, self.bookmark.successes - self.earlier_successes);
        Ok(self.log.append(&self.bookmark.log_tail)?)
    }

    fn marker(&self, part: &Arc<Part>) -> Marker {
        let (registries, part, options) = (self.loading.registries.clone(), part.clone(), self.loading.options);
        let before = Bookmark { log_bytes: self.log.bytes, log_tail: Vec::new(), ..self.bookmark };
        let advance = move |report: &BatchReport| {
            let mut text = ImportLog::new(Vec::new(), options, 0, totals_of(&before));
            text.record(&part, &part.outcome(report)).expect("it writes to memory");
            let Totals { lines: line, successes, failures } = text.totals();
            let early_line = if part.is_early { part.batch.end() } else { before.early_line };
            Bookmark { line, early_line, successes, failures, log_tail: text.out, ..before }
        };
        Marker {
            name: self.arrival.name.clone(),
            expected: self.bookmark.clone(),
            is_timely: Box::new(move || obstacle(&registries).is_none()),
            advance: Box::new(advance),
        }
    }

    /// Whoever sees the last line may take the file away. But the log must not vouch for one that has replaced it.
    fn complete(&mut self) -> Result<(), Halt> {
        self.write(ImportLog::complete)?;
        if self.arrival.is_unchanged() == Some(false) { Err(Halt::Changed) } else { Ok(()) }
    }

    fn write(&mut self, entry: impl FnOnce(&mut ImportLog<Vec<u8>>) -> io::Result<()>) -> io::Result<()> {
        let mut text = ImportLog::new(Vec::new(), self.loading.options, self.file_lines, totals_of(&self.bookmark));
        entry(&mut text)?;
        self.log.append(&text.out)
    }
}

fn totals_of(bookmark: &Bookmark) -> Totals {
    Totals { lines: bookmark.line, successes: bookmark.successes, failures: bookmark.failures }
}
