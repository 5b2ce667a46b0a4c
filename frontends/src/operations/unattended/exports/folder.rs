//! A plan's files. One that has its name is whole, and on disk.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use jiff::{SignedDuration, Timestamp};
use tempfile::NamedTempFile;

use super::Plan;

/// A temporary file is called `.NAME.RANDOM.part`.
const TEMP_SUFFIX: &str = ".part";
/// How far the clock of the node that wrote a file may be ahead of this one.
const MAX_SKEW: SignedDuration = SignedDuration::from_mins(1);

/// A hidden file, which is removed unless it is published.
pub struct TempFile {
    file: NamedTempFile,
    path: PathBuf,
}

impl TempFile {
    /// Also removes those that a crash has left.
    pub fn create(plan: &Plan, name: &str) -> io::Result<Self> {
        fn name_in(temp_file: &str) -> Option<&str> {
            Some(temp_file.strip_prefix('.')?.strip_suffix(TEMP_SUFFIX)?.rsplit_once('.')?.0)
        }
        let names = plan.names();
        list(&plan.folder, |temp_file| names.time_of(name_in(temp_file)?))?
            .iter()
            .try_for_each(|it| fs::remove_file(&it.1))?;
        let (prefix, create) = (format!(".{name}."), |path: &Path| File::create_new(path));
        let file = tempfile::Builder::new().prefix(&prefix).suffix(TEMP_SUFFIX).make_in(&plan.folder, create)?;
        Ok(Self { file, path: plan.folder.join(name) })
    }

    pub fn append(&self, bytes: &[u8]) -> io::Result<()> {
        self.file.as_file().write_all(bytes)
    }

    pub fn publish(&self) -> io::Result<()> {
        self.file.as_file().sync_all()?;
        fs::rename(self.file.path(), &self.path)?;
        File::open(self.path.parent().unwrap_or(&self.path))?.sync_all()
    }
}

/// Whether a file's time is still to come, as after a clock that was ahead is put right.
pub fn is_misdated(time: Timestamp, now: Timestamp) -> bool {
    time.duration_since(now) > MAX_SKEW
}

/// Oldest first. The misdated count as oldest, or they would outlast all that are written after them.
pub fn exports(plan: &Plan, now: Timestamp) -> io::Result<Vec<(Timestamp, PathBuf)>> {
    let names = plan.names();
    let mut exports = list(&plan.folder, |name| names.time_of(name))?;
    exports.sort_by_key(|&(time, _)| !is_misdated(time, now));
    Ok(exports)
}

/// The one just written stays, whatever the clock has done since.
pub fn prune(plan: &Plan, latest: &str, now: Timestamp) -> io::Result<()> {
    let Some(keep) = plan.keep else { return Ok(()) };
    let others = exports(plan, now)?.into_iter().rev().filter(|(_, path)| !path.ends_with(latest));
    others.skip(keep.get() - 1).try_for_each(|(_, path)| fs::remove_file(path))
}

fn list(folder: &Path, time_of: impl Fn(&str) -> Option<Timestamp>) -> io::Result<Vec<(Timestamp, PathBuf)>> {
    let mut files = Vec::new();
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        files.extend(entry.file_name().to_str().and_then(&time_of).map(|time| (time, entry.path())));
    }
    files.sort();
    Ok(files)
}
