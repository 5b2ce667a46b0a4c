//! The real disk, for a reader that must change nothing.

use std::path::{Path, PathBuf};
use std::{fs, io};

use crate::{Error, File, Folder};

/// A folder of the file system, which other readers may share and no server can open while this value lives.
pub struct ReadOnlyDisk {
    path: PathBuf,
    _lock: fs::File,
}

impl ReadOnlyDisk {
    pub fn lock(path: &Path) -> Result<Self, Error> {
        let failed = |action| move |cause| Error::Io { action, path: path.to_owned(), cause };
        // The dot makes anything but a folder an error. Opening a pipe would wait for ever.
        let directory = fs::File::open(path.join(".")).map_err(failed("open the folder"))?;
        match directory.try_lock_shared() {
            Ok(()) => Ok(Self { path: path.to_owned(), _lock: directory }),
            Err(fs::TryLockError::WouldBlock) => Err(Error::InUse(path.to_owned())),
            Err(fs::TryLockError::Error(cause)) => Err(failed("lock the folder")(cause)),
        }
    }
}

fn refused<T>() -> io::Result<T> {
    Err(io::ErrorKind::ReadOnlyFilesystem.into())
}

impl Folder for ReadOnlyDisk {
    fn path(&self) -> &Path {
        &self.path
    }

    fn list(&self) -> io::Result<Vec<String>> {
        crate::disk::names_in(&self.path)
    }

    fn open(&self, name: &str) -> io::Result<Box<dyn File>> {
        let path = self.path.join(name);
        if !fs::metadata(&path)?.is_file() {
            return Err(io::Error::other("it is not a regular file"));
        }
        Ok(Box::new(fs::File::open(path)?))
    }

    fn create(&self, _: &str) -> io::Result<Box<dyn File>> {
        refused()
    }

    fn rename(&self, _: &str, _: &str) -> io::Result<()> {
        refused()
    }

    fn remove(&self, _: &str) -> io::Result<()> {
        refused()
    }

    fn sync(&self) -> io::Result<()> {
        refused()
    }
}
