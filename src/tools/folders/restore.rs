//! `dialbook restore`.

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Result, bail};
use dialbook_engine::Level;
use dialbook_engine::offline::{
    Identity, Survey, {self},
};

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
    let survey = source.survey()?;
    let (identity, level) = choose(arguments, &survey)?;
    offline::found(new.folder(), identity, source.rebuild(level)?)?;
    new.finish()?;
    survey.faults.iter().chain(&survey.unfinished_write).for_each(|fault| eprintln!("warning: {fault}"));
    say(format_args!("restored level {level} of {} to {}", survey.last_level, arguments.data.display()));
    Ok(ExitCode::SUCCESS)
}

/// Nothing is left out unless that was asked for.
fn choose(Arguments { from, to_level, .. }: &Arguments, survey: &Survey) -> Result<(Identity, Level)> {
    let (from, reach) = (from.display(), reach(survey));
    let cause = survey.faults.first().map(|fault| format!("{fault}; ")).unwrap_or_default();
    match (survey.identity, *to_level) {
        (None, _) => bail!("{cause}`dialbook verify --salvage` saves what is sound"),
        (Some(identity), Some(level)) if survey.reaches(level) => Ok((identity, level)),
        (Some(_), Some(level)) => bail!("level {level} is out of reach in {from}: {cause}{reach}"),
        (Some(identity), None) if survey.has_last_level() => Ok((identity, survey.last_level)),
        (Some(_), None) => bail!("{from} has lost its newest data: {cause}with --to-level, {reach}"),
    }
}
