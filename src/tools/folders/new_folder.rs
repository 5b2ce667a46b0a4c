//! A folder that ends up whole and durable, or not at all, and never in the place of anything.

use std::path::{Path, PathBuf};
use std::time::SystemTime;
use std::{fs, io, process};

use anyhow::{Context, Result, bail};
use dialbook_engine::Disk;
use dialbook_engine::offline::{Error, Folder, is_backup_file};

/// What a fresh file system has at its top.
const LOST_AND_FOUND: &str = "lost+found";

/// Dropping it unfinished removes what was written.
pub struct NewFolder {
    disk: Disk,
    /// The name to take when it is whole. `None` for an empty folder that was there: that may be a mount point, so it
    /// is filled where it is.
    final_path: Option<PathBuf>,
    is_finished: bool,
}

impl NewFolder {
    pub fn create(path: &Path) -> Result<Self> {
        let is_absent = fs::symlink_metadata(path).is_err_and(|error| error.kind() == io::ErrorKind::NotFound);
        let draft = path.file_name().filter(|_| is_absent).map(|name| {
            let now_s = SystemTime::UNIX_EPOCH.elapsed().map_or(0, |age| age.as_secs());
            path.with_file_name(name).with_added_extension(format!("partial-{now_s}-{}", process::id()))
        });
        let shown = path.display();
        let disk = match Disk::lock(draft.as_deref().unwrap_or(path)) {
            Err(Error::InUse(_)) => bail!("{shown} is in use, and is never overwritten; name a new folder"),
            Err(Error::Io { .. }) if path.is_file() => bail!("{shown} is a file; name a new folder"),
            Err(Error::Io { cause, .. }) => bail!("cannot make the folder {shown}: {cause}"),
            disk => disk?,
        };
        if disk.list().with_context(|| format!("cannot list {shown}"))?.iter().any(|name| name != LOST_AND_FOUND) {
            bail!("{shown} is not empty, and is never overwritten; name a new folder");
        }
        // Its files will be private even if the folder is another's, whose mode can't be set.
        _ = disk.make_private();
        let final_path = draft.and(path.file_name()).map(|name| path.with_file_name(name));
        Ok(Self { disk, final_path, is_finished: false })
    }

    pub fn folder(&self) -> &dyn Folder {
        &self.disk
    }

    /// Its files must have been synced.
    pub fn finish(mut self) -> Result<()> {
        let draft = self.disk.path();
        self.disk.sync().with_context(|| format!("cannot sync {}", draft.display()))?;
        if let Some(path) = &self.final_path {
            // This fails if anything but an empty folder has taken the name meanwhile.
            fs::rename(draft, path).with_context(|| format!("cannot make the folder {}", path.display()))?;
            let synced = fs::File::open(path.join("..")).and_then(|parent| parent.sync_all());
            synced.with_context(|| format!("{} is whole, but its name cannot be synced", path.display()))?;
        }
        self.is_finished = true;
        Ok(())
    }
}

impl Drop for NewFolder {
    /// There is an error to report already, and what can't be removed is not taken for a whole folder.
    fn drop(&mut self) {
        if self.is_finished {
            return;
        }
        let names = self.disk.list().unwrap_or_default();
        names.iter().filter(|name| is_backup_file(name)).for_each(|name| _ = self.disk.remove(name));
        if self.final_path.is_some() {
            _ = fs::remove_dir_all(self.disk.path());
        }
    }
}
