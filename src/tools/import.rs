//! `dialbook import`.
//!
//! One thread reads the file, a batch ahead of another that sends it. This one writes the log, and so is free to end
//! that properly when a signal comes, even if the server is keeping a batch waiting.

use std::fs::File;
use std::io::{self, BufReader, BufWriter};
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{self, SyncSender};
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use dialbook_frontends::bulk::{
    BatchReport, DataType, DryRun, FileFormat, Format, ImportFile, ImportLog, Options, Outcome, Part, TextFile, Totals,
};
use dialbook_frontends::operations::admin;
use dialbook_frontends::protocols::formats;
use indicatif::{ProgressBar, ProgressStyle};

use super::admin_client::{AdminClient, Server};
use crate::signals;

/// How long after a signal the batch that is under way may take, so that the log can count it.
const GRACE: Duration = Duration::from_secs(1);
const STOPPED: &str = "it was told to stop";

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    server: Server,
    #[arg(long, help = formats().list(FileFormat::can_import) + " [default: by its extension and first lines]")]
    format: Option<Format>,
    /// What the lines of an sds-csv file are, up to its first header [default: by its name]
    #[arg(long = "type", value_name = "TYPE")]
    data_type: Option<DataType>,
    /// Hold the registry's write lock from the first line to the last
    #[arg(long)]
    blocking: bool,
    /// Report what would fail, and change no data
    #[arg(long, conflicts_with = "blocking")]
    dry_run: bool,
    /// The sheet of a workbook [default: the one that has a table]
    #[arg(long, value_name = "NAME")]
    sheet: Option<String>,
    file: PathBuf,
}

/// A part that the server has processed, `None` after the last, or why there will be no more.
type Progress = Result<Option<Box<(Part, Outcome)>>>;

pub fn run(arguments: &Arguments) -> Result<ExitCode> {
    let path = &arguments.file;
    let (file, options) = arguments.open()?;
    let loader = Loader { client: AdminClient::new(&arguments.server)?, options, is_stopping: Arc::default() };
    // An earlier import's log is kept until the server is known to be there.
    loader.client.lock_if_blocking(&options)?;
    loader.send(Part::of(Default::default()).options(options), b"")?;
    file.notes.iter().for_each(|note| eprintln!("note: {note}"));

    let (progress, events) = mpsc::sync_channel(1);
    loader.stop_on_signal(progress.clone()).context("cannot catch signals")?;
    let log_path = path.with_added_extension("log");
    let cannot_log = || format!("cannot write {}", log_path.display());
    let out = BufWriter::new(File::create(&log_path).with_context(cannot_log)?);
    let mut log = ImportLog::new(out, options, file.lines, Totals::default());
    log.start(&file).with_context(cannot_log)?;
    // Who asks what would fail wants to see it. A reader that has had enough stops nothing.
    let mut shown = arguments.dry_run.then(|| ImportLog::new(BufWriter::new(io::stdout()), options, 0, log.totals()));
    let bar = ProgressBar::new(file.lines)
        .with_style(ProgressStyle::with_template("{wide_bar} {human_pos}/{human_len} lines, {eta} left")?);
    let name = path.file_name().unwrap_or_default().to_string_lossy().into_owned();
    thread::spawn(move || progress.send(loader.load(file, &name, &progress).map(|()| None)));
    let outcome = events.into_iter().map_while(Result::transpose).try_for_each(|loaded| {
        let (part, outcome) = *loaded?;
        log.record(&part, &outcome).with_context(cannot_log)?;
        shown.take_if(|shown| bar.suspend(|| shown.record(&part, &outcome)).is_err());
        bar.set_position(log.totals().lines);
        anyhow::Ok(())
    });
    bar.finish_and_clear();

    let Totals { lines: done, successes, failures } = log.totals();
    if let Err(error) = outcome {
        _ = log.interrupt();
        return Err(error.context(match arguments.dry_run {
            true => format!("the dry run stopped after line {done}"),
            false => format!("the import stopped after line {done}, and some later lines may be loaded"),
        }));
    }
    log.complete().with_context(cannot_log)?;
    match arguments.dry_run {
        true => eprint!("Dry run: {successes} would load, {failures} would fail. Nothing was changed. "),
        false => eprint!("{successes} loaded, {failures} failed. "),
    }
    eprintln!("The log is {}", log_path.display());
    Ok(super::answered(failures > 0))
}

impl Arguments {
    fn open(&self) -> Result<(ImportFile, Options)> {
        let path = &self.file;
        let cannot_read = || format!("cannot read {}", path.display());
        ensure!(path.metadata().with_context(cannot_read)?.is_file(), "{}: it is not a regular file", cannot_read());
        let file = File::open(path).with_context(cannot_read)?;
        let format = match self.format {
            None => formats().detect(path, &file, self.data_type).with_context(cannot_read)?,
            given => given,
        };
        let format = format.with_context(|| format!("the name {} tells no format: give --format", path.display()))?;
        let dry_run = if self.dry_run { DryRun::Start } else { DryRun::No };
        let options = Options { data_type: self.data_type, blocking: self.blocking, dry_run, ..Options::of(format) };
        options.check_import().map_err(anyhow::Error::msg)?;
        Ok((options.open(file, path, self.sheet.as_deref()).with_context(cannot_read)?, options))
    }
}

struct Loader {
    client: AdminClient,
    options: Options,
    is_stopping: Arc<AtomicBool>,
}

impl Loader {
    fn stop_on_signal(&self, progress: SyncSender<Progress>) -> io::Result<()> {
        let is_stopping = self.is_stopping.clone();
        signals::on_stop(move || {
            is_stopping.store(true, Relaxed);
            thread::sleep(GRACE);
            _ = progress.send(Err(anyhow!(STOPPED)));
        })
    }

    fn load(&self, file: ImportFile, name: &str, progress: &SyncSender<Progress>) -> Result<()> {
        let (name, format) = (name.into(), self.options.format.name.into());
        let mut job = admin::Progress { name, format, total_lines: file.lines, ..Default::default() };
        self.tell(&job);
        let (ahead, parts) = mpsc::sync_channel(1);
        let reader = thread::spawn(move || file.for_each_part(TextFile::BATCH_BYTES, |part| ahead.send(part).is_ok()));
        let dry_run = if self.options.dry_run == DryRun::No { DryRun::No } else { DryRun::Continue };
        for part in parts {
            ensure!(!self.is_stopping.load(Relaxed), STOPPED);
            let report = self.send(Options { dry_run, ..part.options(self.options) }, &part.batch.text)?;
            let outcome = part.outcome(&report);
            job.advance(&part, &outcome);
            progress.send(Ok(Some(Box::new((part, outcome)))))?;
            self.tell(&job);
        }
        reader.join().expect("reading does not panic").context("cannot read the file")?;
        self.tell(&admin::Progress { failures: Vec::new(), is_complete: true, ..job });
        self.client.unlock_if_blocking(&self.options);
        Ok(())
    }

    /// So that the console and the metrics show the file as one job.
    fn tell(&self, job: &admin::Progress) {
        if self.options.dry_run == DryRun::No {
            self.client.tell(job);
        }
    }

    fn send(&self, options: Options, lines: &[u8]) -> Result<BatchReport> {
        let report = self.client.post("/v1/import", &options.query(), lines)?;
        serde_json::from_reader(BufReader::new(report)).context("cannot read the server's answer")
    }
}
