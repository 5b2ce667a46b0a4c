//! `dialbook import`.

use std::fs::File;
use std::io::{self, BufReader, BufWriter, Seek};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::mpsc;
use std::{iter, thread};

use anyhow::{Context, Result, ensure};
use dialbook_frontends::files::{Batch, BatchReport, Format, ImportLog, TextFile, Totals};
use indicatif::{ProgressBar, ProgressStyle};

use super::admin_client::{AdminClient, Server};

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    server: Server,
    /// The file's format [default: by its extension]
    #[arg(long)]
    format: Option<Format>,
    file: PathBuf,
}

pub fn run(arguments: &Arguments) -> Result<ExitCode> {
    let path = &arguments.file;
    let (file, lines) = open(path).with_context(|| format!("cannot read {}", path.display()))?;
    let format = arguments.format.or_else(|| Format::of_file(path));
    let format = format.with_context(|| format!("the name {} tells no format: give --format", path.display()))?;
    ensure!(format.can_be_imported(), "{} is for export only", format.name());
    let loader = Loader { client: AdminClient::new(&arguments.server)?, format };
    // An earlier import's log is kept until the server is known to be there.
    loader.load(b"")?;

    let log_path = path.with_added_extension("log");
    let cannot_log = || format!("cannot write {}", log_path.display());
    let log = File::create(&log_path).and_then(|file| ImportLog::start(BufWriter::new(file), lines));
    let mut log = log.with_context(cannot_log)?;
    let bar = ProgressBar::new(lines)
        .with_style(ProgressStyle::with_template("{wide_bar} {human_pos}/{human_len} lines, {eta} left")?);
    let outcome = for_each_batch(file, |batch| {
        let batch = batch.with_context(|| format!("cannot read {}", path.display()))?;
        log.record(&batch, &loader.load(&batch.text)?).with_context(cannot_log)?;
        bar.inc(batch.lines);
        Ok(())
    });
    bar.finish_and_clear();

    let Totals { lines: done, successes, failures } = log.totals();
    if let Err(error) = outcome {
        let error = error.context(format!("the import stopped after line {done}, and some later lines may be loaded"));
        _ = log.interrupt(format_args!("{error:#}"));
        return Err(error);
    }
    log.complete().with_context(cannot_log)?;
    eprintln!("{successes} loaded, {failures} failed. The log is {}", log_path.display());
    Ok(super::answered(failures > 0))
}

/// The log begins with the number of lines, so the file is read twice.
fn open(path: &Path) -> Result<(File, u64)> {
    ensure!(path.metadata()?.is_file(), "it is not a regular file");
    let mut file = File::open(path)?;
    let lines = batches(&file).map(|batch| Ok(batch?.lines)).sum::<io::Result<_>>()?;
    file.rewind()?;
    Ok((file, lines))
}

fn batches(file: impl io::Read) -> impl Iterator<Item = io::Result<Batch>> {
    let mut text = TextFile::new(file);
    iter::from_fn(move || text.next_batch().transpose())
}

/// Reads the next batch while the server works on this one.
fn for_each_batch(file: File, load: impl FnMut(io::Result<Batch>) -> Result<()>) -> Result<()> {
    let (sender, ready) = mpsc::sync_channel(1);
    thread::spawn(move || batches(file).try_for_each(|batch| sender.send(batch)));
    ready.into_iter().try_for_each(load)
}

struct Loader<'a> {
    client: AdminClient<'a>,
    format: Format,
}

impl Loader<'_> {
    fn load(&self, lines: &[u8]) -> Result<BatchReport> {
        let report = self.client.post("/v1/import", &[("format", self.format.name().into())], lines)?;
        serde_json::from_reader(BufReader::new(report)).context("cannot read the server's answer")
    }
}
