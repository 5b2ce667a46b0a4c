//! `dialbook export`.

use std::io::{self, BufRead, BufReader, IsTerminal, Write};
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};
use dialbook_frontends::files::{Delimiter, Format};
use indicatif::{ProgressBar, ProgressStyle};

use super::admin_client::{AdminClient, Server};

const BUFFER_BYTES: usize = 256 << 10;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    server: Server,
    /// pdbi or epap-raw
    #[arg(long, default_value = "pdbi")]
    format: Format,
    /// What separates values: tab, space or a punctuation mark [default: ,]
    #[arg(long, value_name = "MARK")]
    delimiter: Option<Delimiter>,
}

pub fn run(Arguments { server, format, delimiter }: &Arguments) -> Result<ExitCode> {
    ensure!(delimiter.is_none() || format.has_delimiter(), "the format {} has no delimiter", format.name());
    let mut query = vec![("format", format.name().to_owned())];
    query.extend(delimiter.map(|delimiter| ("delimiter", delimiter.to_string())));
    let mut export = BufReader::with_capacity(BUFFER_BYTES, AdminClient::new(server)?.get("/v1/export", &query)?);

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
