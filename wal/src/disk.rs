//! The real disk.

use std::os::unix::fs::{DirBuilderExt, FileExt, MetadataExt, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{fs, io, thread};

use rustix::fs::{OFlags, fcntl_getfl, fcntl_setfl, fstatvfs};
use rustix::process::geteuid;

use crate::offline::is_backup_file;
use crate::{Error, File, Folder};

/// A file is truncated in steps of this size. Discarding that much delays the log's syncs by about a millisecond.
const RETIRE_STEP_BYTES: u64 = 1 << 20;
/// A flush is a write and then a sync, and both have to fit between two steps.
const REST_PER_STEP: u32 = 2;
/// A longer step was blocked for part of the time, so only this much of it counts as work.
const LONGEST_STEP: Duration = Duration::from_millis(2);

/// Subscribers' data is for the owner, and for the group if the umask lets it in.
const FOLDER_MODE: u32 = 0o750;
const FILE_MODE: u32 = 0o640;
const OTHERS_BITS: u32 = 0o007;
const STICKY_BIT: u32 = 0o1000;

/// A folder of the file system, which no other process can use as a data folder while this value lives.
pub struct Disk {
    path: PathBuf,
    /// Carries the lock. The kernel releases it however the process ends.
    directory: fs::File,
    /// Shared with each [`Opened`] file.
    readers: Arc<()>,
}

impl Disk {
    /// Makes the folder if need be, and locks it.
    pub fn lock(path: &Path) -> Result<Self, Error> {
        let failed = |action| move |cause| Error::Io { action, path: path.to_owned(), cause };
        create_durably(path, FOLDER_MODE).map_err(failed("create the data folder"))?;
        let directory = fs::File::open(path).map_err(failed("open the data folder"))?;
        match directory.try_lock() {
            Ok(()) => Ok(Self { path: path.to_owned(), directory, readers: Arc::default() }),
            Err(fs::TryLockError::WouldBlock) => Err(Error::InUse(path.to_owned())),
            Err(fs::TryLockError::Error(cause)) => Err(failed("lock the data folder")(cause)),
        }
    }

    fn create_file(&self, name: &str) -> io::Result<fs::File> {
        let mut options = fs::File::options();
        options.read(true).write(true).create(true).truncate(true).mode(FILE_MODE).open(self.path.join(name))
    }

    fn open_file(&self, name: &str) -> io::Result<fs::File> {
        fs::File::options().read(true).write(true).open(self.path.join(name))
    }

    /// Frees the space of a removed file a step at a time. If a backup may be reading it, or it has another name, its
    /// bytes must stay.
    fn truncate_gradually(&self, file: &fs::File) -> io::Result<()> {
        let metadata = file.metadata()?;
        if metadata.nlink() > 0 || Arc::strong_count(&self.readers) > 1 {
            return Ok(());
        }
        // Or a crash could bring the name back, with a part of the file.
        self.sync()?;
        for steps_left in (1..metadata.len().div_ceil(RETIRE_STEP_BYTES)).rev() {
            let start = Instant::now();
            file.set_len(steps_left * RETIRE_STEP_BYTES)?;
            thread::sleep(REST_PER_STEP * start.elapsed().min(LONGEST_STEP));
        }
        Ok(())
    }
}

/// As `create_dir_all`, but each new name is synced: a folder that vanishes takes synced files with it.
fn create_durably(path: &Path, mode: u32) -> io::Result<()> {
    if path.is_dir() {
        return Ok(());
    }
    let parent = path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."));
    if !parent.exists() && parent != path {
        create_durably(parent, 0o777)?;
    }
    fs::DirBuilder::new().recursive(true).mode(mode).create(path)?;
    fs::File::open(parent)?.sync_all()
}

fn close_to_others(path: &Path, metadata: &fs::Metadata) -> io::Result<()> {
    // A sticky folder, such as /tmp, is everybody's.
    if metadata.mode() & OTHERS_BITS == 0 || metadata.mode() & STICKY_BIT != 0 {
        return Ok(());
    }
    fs::set_permissions(path, fs::Permissions::from_mode(metadata.mode() & !OTHERS_BITS))
}

pub(crate) fn names_in(path: &Path) -> io::Result<Vec<String>> {
    fs::read_dir(path)?.map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned())).collect()
}

impl Folder for Disk {
    fn path(&self) -> &Path {
        &self.path
    }

    fn list(&self) -> io::Result<Vec<String>> {
        names_in(&self.path)
    }

    fn create(&self, name: &str) -> io::Result<Box<dyn File>> {
        Ok(Box::new(self.create_file(name)?))
    }

    /// Past the page cache where the file system allows, which takes a third off the processor time of a flush.
    fn create_for_blocks(&self, name: &str) -> io::Result<Box<dyn File>> {
        let file = self.create_file(name)?;
        _ = fcntl_getfl(&file).and_then(|flags| fcntl_setfl(&file, flags | OFlags::DIRECT));
        Ok(Box::new(file))
    }

    fn open(&self, name: &str) -> io::Result<Box<dyn File>> {
        // Counted before it is opened, so that no removal can come in between unseen.
        Ok(Box::new(Opened { _count: self.readers.clone(), file: self.open_file(name)? }))
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        fs::rename(self.path.join(from), self.path.join(to))
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        fs::remove_file(self.path.join(name))
    }

    fn retire(&self, name: &str) -> io::Result<()> {
        let file = self.open_file(name);
        self.remove(name)?;
        // If this fails, closing the file frees the rest at once.
        _ = file.and_then(|file| self.truncate_gradually(&file));
        Ok(())
    }

    fn sync(&self) -> io::Result<()> {
        self.directory.sync_all()
    }

    fn make_private(&self) -> io::Result<()> {
        let mut outcome = close_to_others(&self.path, &self.directory.metadata()?);
        for name in self.list()?.iter().filter(|name| is_backup_file(name)) {
            let path = self.path.join(name);
            outcome = outcome.and(fs::metadata(&path).and_then(|metadata| close_to_others(&path, &metadata)));
        }
        outcome
    }

    fn free_bytes(&self) -> u64 {
        let Ok(space) = fstatvfs(&self.directory) else { return u64::MAX };
        // Some file systems report no size at all. Root may also use the blocks that are kept from others.
        let blocks = if geteuid().is_root() { space.f_bfree } else { space.f_bavail };
        if space.f_blocks == 0 { u64::MAX } else { blocks.saturating_mul(space.f_frsize) }
    }
}

/// A file that was there already, and counts as being read while this value lives.
struct Opened {
    file: fs::File,
    _count: Arc<()>,
}

impl File for Opened {
    fn size(&self) -> io::Result<u64> {
        self.file.size()
    }

    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        File::read_exact_at(&self.file, buffer, offset)
    }

    fn write_all_at(&mut self, bytes: &[u8], offset: u64) -> io::Result<()> {
        File::write_all_at(&mut self.file, bytes, offset)
    }

    fn truncate(&mut self, size: u64) -> io::Result<()> {
        self.file.truncate(size)
    }

    fn sync(&mut self) -> io::Result<()> {
        self.file.sync()
    }
}

impl File for fs::File {
    fn size(&self) -> io::Result<u64> {
        Ok(self.metadata()?.len())
    }

    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        FileExt::read_exact_at(self, buffer, offset)
    }

    fn write_all_at(&mut self, bytes: &[u8], offset: u64) -> io::Result<()> {
        match FileExt::write_all_at(self, bytes, offset) {
            // Some file systems accept direct writes only until they see one, or want larger blocks.
            Err(error) if error.kind() == io::ErrorKind::InvalidInput => {
                fcntl_setfl(&*self, fcntl_getfl(&*self)? - OFlags::DIRECT)?;
                FileExt::write_all_at(self, bytes, offset)
            }
            outcome => outcome,
        }
    }

    fn truncate(&mut self, size: u64) -> io::Result<()> {
        self.set_len(size)
    }

    fn sync(&mut self) -> io::Result<()> {
        self.sync_data()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SIZE_BYTES: u64 = 2 * RETIRE_STEP_BYTES + 1;

    /// Retires a file while what `meanwhile` returns is alive, and gives the size that this leaves it.
    fn size_after_retiring<T>(meanwhile: impl FnOnce(&Disk) -> T) -> u64 {
        let folder = tempfile::tempdir().unwrap();
        let disk = Disk::lock(folder.path()).unwrap();
        let mut witness = disk.create("old").unwrap();
        witness.truncate(SIZE_BYTES).unwrap();
        let _held = meanwhile(&disk);
        disk.retire("old").unwrap();
        assert!(!disk.path.join("old").exists());
        witness.size().unwrap()
    }

    #[test]
    fn a_file_that_nobody_reads_any_more_is_freed_in_steps() {
        assert_eq!(size_after_retiring(|disk| drop(disk.open("old").unwrap())), RETIRE_STEP_BYTES);
    }

    #[test]
    fn a_file_that_is_being_read_or_has_another_name_stays_whole() {
        assert_eq!(size_after_retiring(|disk| disk.open("old").unwrap()), SIZE_BYTES);
        let link = |disk: &Disk| fs::hard_link(disk.path.join("old"), disk.path.join("kept")).unwrap();
        assert_eq!(size_after_retiring(link), SIZE_BYTES);
    }
}
