//! `dialbook import`.
//!
//! One thread reads the file, a batch ahead of another that sends it. This one writes the log, and so is free to end
//! that properly when a signal comes, even if the server is keeping a batch waiting.

use std::fs::File;
use std::io::{BufReader, BufWriter};
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{self, SyncSender};
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use dialbook_frontends::files::{BatchReport, Format, ImportFile, ImportLog, Options, Part, Totals};
use dialbook_frontends::sds::files::DataType;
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
    /// The file's format [default: by its extension]
    #[arg(long)]
    format: Option<Format>,
    /// What the lines of an sds-csv file are, up to its first header [default: by its name]
    #[arg(long = "type", value_name = "TYPE")]
    data_type: Option<DataType>,
    /// Hold the registry's write lock from the first line to the last
    #[arg(long)]
    blocking: bool,
    file: PathBuf,
}

/// A part that the server has dealt with, `None` after the last, or why there will be no more.
type Progress = Result<Option<(Part, BatchReport)>>;

pub fn run(arguments: &Arguments) -> Result<ExitCode> {
    let path = &arguments.file;
    let cannot_read = || format!("cannot read {}", path.display());
    ensure!(path.metadata().with_context(cannot_read)?.is_file(), "{}: it is not a regular file", cannot_read());
    let options = arguments.options()?;
    let file = ImportFile::open(path, &options).with_context(cannot_read)?;
    let loader = Loader { client: AdminClient::new(&arguments.server)?, options, is_stopping: Arc::default() };
    // An earlier import's log is kept until the server is known to be there.
    loader.client.lock_if_blocking(&options)?;
    loader.send(None, b"")?;

    let (progress, events) = mpsc::sync_channel(1);
    loader.stop_on_signal(progress.clone()).context("cannot catch signals")?;
    let log_path = path.with_added_extension("log");
    let cannot_log = || format!("cannot write {}", log_path.display());
    let log = File::create(&log_path).and_then(|log| ImportLog::start(BufWriter::new(log), options.format, file.lines));
    let mut log = log.with_context(cannot_log)?;
    let bar = ProgressBar::new(file.lines)
        .with_style(ProgressStyle::with_template("{wide_bar} {human_pos}/{human_len} lines, {eta} left")?);
    thread::spawn(move || progress.send(loader.load(file, &progress).map(|()| None)));
    let outcome = events.into_iter().map_while(Result::transpose).try_for_each(|loaded| {
        let (part, report) = loaded?;
        log.record(&part, &report).with_context(cannot_log)?;
        bar.set_position(log.totals().lines);
        anyhow::Ok(())
    });
    bar.finish_and_clear();

    let Totals { lines: done, successes, failures } = log.totals();
    if let Err(error) = outcome {
        _ = log.interrupt();
        return Err(error.context(format!("the import stopped after line {done}, and some later lines may be loaded")));
    }
    log.complete().with_context(cannot_log)?;
    eprintln!("{successes} loaded, {failures} failed. The log is {}", log_path.display());
    Ok(super::answered(failures > 0))
}

impl Arguments {
    fn options(&self) -> Result<Options> {
        let format = self.format.or_else(|| Format::of_file(&self.file));
        let format =
            format.with_context(|| format!("the name {} tells no format: give --format", self.file.display()))?;
        let options = Options { format, data_type: self.data_type, delimiter: None, blocking: self.blocking };
        options.check_import().map_err(anyhow::Error::msg)?;
        Ok(options)
    }
}

struct Loader {
    client: AdminClient,
    options: Options,
    is_stopping: Arc<AtomicBool>,
}

impl Loader {
    fn stop_on_signal(&self, progress: SyncSender<Progress>) -> std::io::Result<()> {
        let is_stopping = self.is_stopping.clone();
        signals::on_stop(move || {
            is_stopping.store(true, Relaxed);
            thread::sleep(GRACE);
            _ = progress.send(Err(anyhow!(STOPPED)));
        })
    }

    fn load(&self, file: ImportFile, progress: &SyncSender<Progress>) -> Result<()> {
        let (ahead, parts) = mpsc::sync_channel(1);
        let reader = thread::spawn(move || file.for_each_part(|part| ahead.send(part).is_ok()));
        for part in parts {
            ensure!(!self.is_stopping.load(Relaxed), STOPPED);
            let report = self.send(part.data_type, &part.batch.text)?;
            progress.send(Ok(Some((part, report))))?;
        }
        reader.join().expect("reading does not panic").context("cannot read the file")?;
        self.client.unlock_if_blocking(&self.options);
        Ok(())
    }

    fn send(&self, data_type: Option<DataType>, lines: &[u8]) -> Result<BatchReport> {
        let report = self.client.post("/v1/import", &Options { data_type, ..self.options }.query(), lines)?;
        serde_json::from_reader(BufReader::new(report)).context("cannot read the server's answer")
    }
}
