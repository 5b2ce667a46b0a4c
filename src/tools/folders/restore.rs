//! `dialbook restore`.

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Result, bail};
use dialbook_engine::Level;
use dialbook_engine::offline::{self, Identity, Verification};

use super::new_folder::NewFolder;
use super::say;
use super::source::{Source, reach};

#[derive(clap::Args)]
pub struct Arguments {
    /// The data folder to make. It must be missing or empty
    #[arg(long, value_name = "DATA")]
    data: PathBuf,
    /// Leave out every transaction after this level [default: leave out none]
    #[arg(long, value_name = "N")]
    to_level: Option<Level>,
    /// A backup, or the data folder of a server that is stopped
    #[arg(value_name = "DIR")]
    from: PathBuf,
}

pub fn run(arguments: &Arguments) -> Result<ExitCode> {
    let source = Source::open(&arguments.from)?;
    let new = NewFolder::create(&arguments.data)?;
    let verification = source.verify()?;
    let (identity, level) = choose(arguments, &verification)?;
    offline::bootstrap(new.folder(), identity, source.rebuild(level)?)?;
    new.finish()?;
    verification.faults.iter().chain(&verification.unfinished_write).for_each(|fault| eprintln!("warning: {fault}"));
    say(format_args!("restored level {level} of {} to {}", verification.last_level, arguments.data.display()));
    Ok(ExitCode::SUCCESS)
}

/// Nothing is left out unless that was asked for.
fn choose(Arguments { from, to_level, .. }: &Arguments, verification: &Verification) -> Result<(Identity, Level)> {
    let (from, reach) = (from.display(), reach(verification));
    let cause = verification.faults.first().map(|fault| format!("{fault}; ")).unwrap_or_default();
    match (verification.identity, *to_level) {
        (None, _) => bail!("{cause}`dialbook verify --salvage` saves what is sound"),
        (Some(identity), Some(level)) if verification.reaches(level) => Ok((identity, level)),
        (Some(_), Some(level)) => bail!("level {level} is out of reach in {from}: {cause}{reach}"),
        (Some(identity), None) if verification.has_last_level() => Ok((identity, verification.last_level)),
        (Some(_), None) => bail!("{from} has lost its newest data: {cause}with --to-level, {reach}"),
    }
}
