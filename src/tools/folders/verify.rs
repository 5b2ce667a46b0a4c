//! `dialbook verify`.

use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::SystemTime;

use anyhow::{Result, bail};
use dialbook_engine::Store;
use dialbook_engine::offline::{self, Identity, MAX_FAULTS, Verification};

use super::new_folder::NewFolder;
use super::say;
use super::source::{Source, levels, reach};

#[derive(clap::Args)]
pub struct Arguments {
    /// Also make this data folder, at the highest level that is sound. It must be missing or empty
    #[arg(long, value_name = "DATA")]
    salvage: Option<PathBuf>,
    /// A backup, or the data folder of a server that is stopped
    #[arg(value_name = "DIR")]
    folder: PathBuf,
}

pub fn run(Arguments { salvage, folder }: &Arguments) -> Result<ExitCode> {
    let source = Source::open(folder)?;
    let new = salvage.as_deref().map(NewFolder::create).transpose()?;
    let verification = source.verify()?;
    verification.faults.iter().for_each(|fault| say(format_args!("fault: {fault}")));
    if let Some(tear) = &verification.unfinished_write {
        say(format_args!("note: {tear}; that is the log's end, where a crash leaves an unfinished write"));
    }
    let store = verification.highest_reachable().map(|level| source.rebuild(level)).transpose()?;
    let faults = verification.fault_count + store.as_ref().map_or(0, cross_check);
    let verdict = match faults {
        0 => format!("is sound at level {}", verification.last_level),
        1 => "has 1 fault".into(),
        _ => format!("has {faults} faults"),
    };
    say(format_args!("{} {verdict}; {}", folder.display(), reach(&verification)));
    if let Some((new, path)) = new.zip(salvage.as_deref()) {
        let Some(store) = store else { bail!("nothing in {} can be salvaged", folder.display()) };
        save(new, path, store, &verification)?;
    }
    Ok(ExitCode::from(u8::from(faults > 0)))
}

/// Returns the count of faults.
fn cross_check(store: &Store) -> u64 {
    let mut faults = 0;
    dialbook_domain::audit::cross_check(store, |fault| {
        faults += 1;
        if faults <= MAX_FAULTS as u64 {
            say(format_args!("fault: at level {}, in {fault}", store.level()));
        }
    });
    faults
}

fn save(new: NewFolder, path: &Path, store: Store, verification: &Verification) -> Result<()> {
    let (level, created_s) = (store.level(), SystemTime::UNIX_EPOCH.elapsed().map_or(0, |age| age.as_secs()));
    offline::bootstrap(new.folder(), verification.identity.unwrap_or(Identity { created_s }), store)?;
    new.finish()?;
    let may_have_gone_on = verification.is_end_lost || verification.unfinished_write.is_some();
    let known = (level < verification.last_level).then(|| levels(level + 1, verification.last_level));
    let lost = match (known, may_have_gone_on) {
        (None, false) => "nothing".into(),
        (None, true) => "any later levels, of which no sound trace is left".into(),
        (Some(known), false) => known,
        (Some(known), true) => format!("{known}, and any later ones"),
    };
    say(format_args!("salvaged level {level} to {}; lost: {lost}", path.display()));
    Ok(())
}
