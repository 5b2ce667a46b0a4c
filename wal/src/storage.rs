//! The traits through which the log uses a disk. Tests implement them to inject faults.

use std::io;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};

use zerocopy::{FromBytes, Immutable, IntoBytes};

use crate::Error;

#[derive(Clone, FromBytes, Immutable, IntoBytes)]
#[repr(C, align(4096))]
pub struct Block([u8; 4096]);

/// A flat folder of files. Creating, renaming and removing are durable only after [`Folder::sync`].
pub trait Folder: Send + Sync {
    /// For messages.
    fn path(&self) -> &Path;
    fn list(&self) -> io::Result<Vec<String>>;
    /// Makes an empty file, in place of any of that name.
    fn create(&self, name: &str) -> io::Result<Box<dyn File>>;
    /// The same, for a file that is only ever written, in whole [`Block`]s and from memory that is aligned like them.
    fn create_for_blocks(&self, name: &str) -> io::Result<Box<dyn File>> {
        self.create(name)
    }
    fn open(&self, name: &str) -> io::Result<Box<dyn File>>;
    /// Atomic, even if power fails.
    fn rename(&self, from: &str, to: &str) -> io::Result<()>;
    fn remove(&self, name: &str) -> io::Result<()>;
    /// As [`Self::remove`], but it may be throttled so as not to delay the log's syncs.
    fn retire(&self, name: &str) -> io::Result<()> {
        self.remove(name)
    }
    fn sync(&self) -> io::Result<()>;
    /// Takes from other users all access to a folder that was made elsewhere, and to the store's files in it.
    fn make_private(&self) -> io::Result<()> {
        Ok(())
    }
    /// How much more could be written, as far as is known.
    fn free_bytes(&self) -> u64 {
        u64::MAX
    }
    /// The size of the first segment after a start, which is small so that a server is ready at once, and of the
    /// largest. Both are whole blocks.
    fn segment_bytes(&self) -> RangeInclusive<u64> {
        256 << 10..=16 << 20
    }
}

/// Writes and truncations are durable only after [`File::sync`].
pub trait File: Send {
    fn size(&self) -> io::Result<u64>;
    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()>;
    fn write_all_at(&mut self, bytes: &[u8], offset: u64) -> io::Result<()>;
    fn truncate(&mut self, size: u64) -> io::Result<()>;
    fn sync(&mut self) -> io::Result<()>;
}

fn failed(action: &'static str, path: &Path) -> impl FnOnce(io::Error) -> Error {
    move |cause| Error::Io { action, path: path.to_owned(), cause }
}

pub(crate) fn list(folder: &dyn Folder) -> Result<Vec<String>, Error> {
    folder.list().map_err(failed("list", folder.path()))
}

pub(crate) fn remove(folder: &dyn Folder, name: &str) -> Result<(), Error> {
    folder.remove(name).map_err(failed("remove", &folder.path().join(name)))
}

pub(crate) fn retire(folder: &dyn Folder, name: &str) -> Result<(), Error> {
    folder.retire(name).map_err(failed("remove", &folder.path().join(name)))
}

/// Renames, durably.
pub(crate) fn rename(folder: &dyn Folder, from: &str, to: &str) -> Result<(), Error> {
    folder.rename(from, to).map_err(failed("rename", &folder.path().join(from)))?;
    sync(folder)
}

pub(crate) fn sync(folder: &dyn Folder) -> Result<(), Error> {
    folder.sync().map_err(failed("sync", folder.path()))
}

/// A file whose errors name it.
pub(crate) struct NamedFile {
    file: Box<dyn File>,
    pub path: PathBuf,
}

impl NamedFile {
    pub fn create(folder: &dyn Folder, name: &str) -> Result<Self, Error> {
        let path = folder.path().join(name);
        Ok(Self { file: folder.create(name).map_err(failed("create", &path))?, path })
    }

    pub fn create_for_blocks(folder: &dyn Folder, name: &str) -> Result<Self, Error> {
        let path = folder.path().join(name);
        Ok(Self { file: folder.create_for_blocks(name).map_err(failed("create", &path))?, path })
    }

    pub fn open(folder: &dyn Folder, name: &str) -> Result<Self, Error> {
        let path = folder.path().join(name);
        Ok(Self { file: folder.open(name).map_err(failed("open", &path))?, path })
    }

    pub fn size(&self) -> Result<u64, Error> {
        self.file.size().map_err(failed("measure", &self.path))
    }

    pub fn read(&self, buffer: &mut [u8], offset: u64) -> Result<(), Error> {
        self.file.read_exact_at(buffer, offset).map_err(failed("read", &self.path))
    }

    pub fn write(&mut self, bytes: &[u8], offset: u64) -> Result<(), Error> {
        self.file.write_all_at(bytes, offset).map_err(failed("write", &self.path))
    }

    pub fn truncate(&mut self, size: u64) -> Result<(), Error> {
        self.file.truncate(size).map_err(failed("truncate", &self.path))
    }

    pub fn sync(&mut self) -> Result<(), Error> {
        self.file.sync().map_err(failed("sync", &self.path))
    }

    pub fn damaged(&self, offset: u64, problem: impl ToString) -> Error {
        Error::Damaged { path: self.path.clone(), offset, problem: problem.to_string() }
    }
}

/// The text of a small file, or `None` if there is none of that name.
pub fn read_text(folder: &dyn Folder, name: &str) -> Result<Option<String>, Error> {
    const MAX_BYTES: u64 = 4096;
    let file = match NamedFile::open(folder, name) {
        Err(Error::Io { cause, .. }) if cause.kind() == io::ErrorKind::NotFound => return Ok(None),
        file => file?,
    };
    let mut bytes = vec![0; file.size()?.min(MAX_BYTES) as usize];
    file.read(&mut bytes, 0)?;
    Ok(Some(String::from_utf8_lossy(&bytes).into_owned()))
}

/// Replaces a small file, durably and all at once.
pub fn write_text(folder: &dyn Folder, name: &str, text: &str) -> Result<(), Error> {
    let draft_name = format!("{name}.tmp");
    let mut file = NamedFile::create(folder, &draft_name)?;
    file.write(text.as_bytes(), 0)?;
    file.sync()?;
    rename(folder, &draft_name, name)
}
