//! `dialbook backup`.

use std::io::{self, Read};
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use dialbook_engine::offline::{self, Checksums, Folder, Verification};
use indicatif::{ProgressBar, ProgressStyle};

use super::new_folder::NewFolder;
use super::say;
use super::source::reach;
use super::watched::Watched;
use crate::tools::admin_client::{AdminClient, Server};

const STALL: Duration = Duration::from_secs(300);
/// More than tar puts after its last file.
const TRAILER_BYTES: u64 = 16 << 10;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    server: Server,
    /// The folder to make. It must be missing or empty
    #[arg(value_name = "DIR")]
    folder: PathBuf,
}

pub fn run(Arguments { server, folder }: &Arguments) -> Result<ExitCode> {
    let client = AdminClient::new(server)?;
    let new = NewFolder::create(folder)?;
    let archive = Watched::open(STALL, move || client.get("/v1/backup", &[]))?;
    let bar = ProgressBar::new_spinner();
    bar.set_style(ProgressStyle::with_template("{spinner} {bytes} copied, {bytes_per_sec}")?);
    let verification = unpack(bar.wrap_read(archive), new.folder());
    bar.finish_and_clear();
    let verification = verification.context("no backup was made")?;

    // A fault is named by the server's file, since the copy's folder is about to go or to change its name.
    let draft = format!("{}/", new.folder().path().display()).replace("//", "/");
    let faults =
        Vec::from_iter(verification.faults.iter().map(|fault| fault.to_string().replace(&draft, "the server's ")));
    if verification.identity.is_none() || verification.backup_level.is_none() || !verification.has_last_level() {
        bail!("no backup was made: {}", faults.first().map_or("the server did not give its level", String::as_str));
    }
    new.finish()?;
    faults.iter().for_each(|fault| eprintln!("warning: {fault}"));
    say(format_args!("backed up level {} to {}; {}", verification.last_level, folder.display(), reach(&verification)));
    Ok(ExitCode::from(u8::from(!faults.is_empty())))
}

/// Stores the files, and reads them back to check their checksums and sequence.
fn unpack(archive: impl Read, folder: &dyn Folder) -> Result<Verification> {
    const GARBLED: &str = "the server's answer is cut short, or is no backup";
    let mut archive = tar::Archive::new(archive);
    // Raw, because tar's extensions would be read into memory, whatever their size.
    for entry in archive.entries().context(GARBLED)?.raw(true) {
        let entry = entry.map_err(|error| anyhow!("{GARBLED}: {}", error.to_string().escape_debug()))?;
        let name = String::from_utf8_lossy(&entry.path_bytes()).into_owned();
        offline::store_part(folder, &name, entry.size(), entry)?;
    }
    // The server counts a backup as given up unless its last bytes are taken. The files show whether it is whole.
    _ = io::copy(&mut archive.into_inner().take(TRAILER_BYTES), &mut io::sink());
    Ok(Verification::run(folder, Checksums::default)?)
}
