//! The real disk.

use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::{fs, io};

use rustix::fs::{OFlags, fcntl_getfl, fcntl_setfl, fstatvfs};
use rustix::process::geteuid;

use crate::{Error, File, Folder};

/// A folder of the file system, which no other process can use as a data folder while this value lives.
pub struct Disk {
    path: PathBuf,
    /// Carries the lock. The kernel releases it however the process ends.
    directory: fs::File,
}

impl Disk {
    /// Makes the folder if need be, and locks it.
    pub fn lock(path: &Path) -> Result<Self, Error> {
        let failed = |action| move |cause| Error::Io { action, path: path.to_owned(), cause };
        create_durably(path).map_err(failed("create the data folder"))?;
        let directory = fs::File::open(path).map_err(failed("open the data folder"))?;
        match directory.try_lock() {
            Ok(()) => Ok(Self { path: path.to_owned(), directory }),
            Err(fs::TryLockError::WouldBlock) => Err(Error::InUse(path.to_owned())),
            Err(fs::TryLockError::Error(cause)) => Err(failed("lock the data folder")(cause)),
        }
    }

    fn create_file(&self, name: &str) -> io::Result<fs::File> {
        fs::File::options().read(true).write(true).create(true).truncate(true).open(self.path.join(name))
    }
}

/// As `create_dir_all`, but each new name is synced: a folder that vanishes takes synced files with it.
fn create_durably(path: &Path) -> io::Result<()> {
    if path.is_dir() {
        return Ok(());
    }
    let parent = path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."));
    if !parent.exists() && parent != path {
        create_durably(parent)?;
    }
    fs::create_dir_all(path)?;
    fs::File::open(parent)?.sync_all()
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
        Ok(Box::new(fs::File::options().read(true).write(true).open(self.path.join(name))?))
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        fs::rename(self.path.join(from), self.path.join(to))
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        fs::remove_file(self.path.join(name))
    }

    fn sync(&self) -> io::Result<()> {
        self.directory.sync_all()
    }

    fn free_bytes(&self) -> u64 {
        let Ok(space) = fstatvfs(&self.directory) else { return u64::MAX };
        // Some file systems report no size at all. Root may also use the blocks that are kept from others.
        let blocks = if geteuid().is_root() { space.f_bfree } else { space.f_bavail };
        if space.f_blocks == 0 { u64::MAX } else { blocks.saturating_mul(space.f_frsize) }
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
