//! `dialbook schema`: the built-in schema of UDR's data, as a start for an operator's own.

use std::io::{self, Write};
use std::process::ExitCode;

use anyhow::{Context, Result};
use dialbook_domain::subscribers::BUILT_IN_SCHEMA;

pub fn run() -> Result<ExitCode> {
    match io::stdout().write_all(BUILT_IN_SCHEMA.as_bytes()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(error).context("cannot write the schema"),
        _ => Ok(ExitCode::SUCCESS),
    }
}
