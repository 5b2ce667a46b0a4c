//! The file that says how far a backup's log goes. Without it, a copy that has lost its end would look whole.

use crate::storage::{self, NamedFile};
use crate::{Error, Folder, Level};

pub(super) const NAME: &str = "backup-level";
const OPENING: &str = "dialbook backup\nlevel ";
const MAX_BYTES: u64 = 4096;

pub(super) fn text(level: Level) -> String {
    format!("{OPENING}{level}\n")
}

/// `None` for a folder that is no backup.
pub(super) fn read(folder: &dyn Folder) -> Result<Option<Level>, Error> {
    if !storage::list(folder)?.iter().any(|name| name == NAME) {
        return Ok(None);
    }
    let file = NamedFile::open(folder, NAME)?;
    let mut bytes = vec![0; file.size()?.min(MAX_BYTES) as usize];
    file.read(&mut bytes, 0)?;
    let level = || str::from_utf8(&bytes).ok()?.strip_prefix(OPENING)?.split_once('\n')?.0.parse().ok();
    level().map(Some).ok_or_else(|| file.damaged(0, "it does not give the backup's level"))
}
