//! `dialbook export`.

use std::io::{self, BufRead, BufReader, IsTerminal, Read, Write};
use std::process::ExitCode;

use anyhow::{Context, Result};
use dialbook_frontends::bulk::{DataType, Delimiter, Format, Options};
use dialbook_frontends::protocols::formats;
use indicatif::{ProgressBar, ProgressStyle};

use super::admin_client::{AdminClient, Server};

const BUFFER_BYTES: usize = 256 << 10;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    server: Server,
    #[arg(long, default_value = "pdbi", help = formats().list(|format| format.export.is_some()))]
    format: Format,
    /// What separates values: tab, space or a punctuation mark [default: ,]
    #[arg(long, value_name = "MARK")]
    delimiter: Option<Delimiter>,
    /// The one type of data to export, for the sds formats [default: all]
    #[arg(long = "type", value_name = "TYPE")]
    data_type: Option<DataType>,
    /// Hold the registry's write lock until the last line is written
    #[arg(long)]
    blocking: bool,
}

pub fn run(&Arguments { ref server, format, delimiter, data_type, blocking }: &Arguments) -> Result<ExitCode> {
    let options = Options { data_type, delimiter, blocking, ..Options::of(format) };
    options.check_export().map_err(anyhow::Error::msg)?;
    let client = AdminClient::new(server)?;
    client.lock_if_blocking(&options)?;
    let status = copy_out(client.get("/v1/export", &options.query())?)?;
    client.unlock_if_blocking(&options);
    Ok(status)
}

fn copy_out(export: impl Read) -> Result<ExitCode> {
    let mut export = BufReader::with_capacity(BUFFER_BYTES, export);
    let mut out = io::stdout().lock();
    let bar = if out.is_terminal() { ProgressBar::hidden() } else { ProgressBar::new_spinner() };
    bar.set_style(ProgressStyle::with_template("{spinner} {bytes} exported, {bytes_per_sec}")?);
    while let bytes @ [_, ..] = export.fill_buf().context("the export was cut short")? {
        let length = bytes.len();
        match out.write_all(bytes).and_then(|()| out.flush()) {
            // As under `head`: whoever reads has had enough, and needs no message.
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => return Ok(super::not_done()),
            outcome => outcome.context("cannot write the export")?,
        }
        export.consume(length);
        bar.inc(length as u64);
    }
    bar.finish_and_clear();
    Ok(ExitCode::SUCCESS)
}
