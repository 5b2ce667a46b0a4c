//! A data folder in memory.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::ops::RangeInclusive;
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard};

use dialbook_wal::{File, Folder};

pub type Files = BTreeMap<String, Vec<u8>>;

#[derive(Clone, Default)]
pub struct Memory(Arc<Mutex<Files>>);

impl Memory {
    pub fn new(files: Files) -> Self {
        Self(Arc::new(Mutex::new(files)))
    }

    pub fn files(&self) -> MutexGuard<'_, Files> {
        self.0.lock().expect("a panic ends the process")
    }
}

impl Folder for Memory {
    fn path(&self) -> &Path {
        Path::new("memory")
    }

    fn list(&self) -> io::Result<Vec<String>> {
        Ok(self.files().keys().cloned().collect())
    }

    fn create(&self, name: &str) -> io::Result<Box<dyn File>> {
        self.files().insert(name.into(), Vec::new());
        self.open(name)
    }

    fn open(&self, name: &str) -> io::Result<Box<dyn File>> {
        let file = OpenFile { folder: self.clone(), name: name.into() };
        file.size()?;
        Ok(Box::new(file))
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        let bytes = self.files().remove(from).ok_or(ErrorKind::NotFound)?;
        self.files().insert(to.into(), bytes);
        Ok(())
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        self.files().remove(name).map(drop).ok_or(ErrorKind::NotFound.into())
    }

    fn sync(&self) -> io::Result<()> {
        Ok(())
    }

    /// Filling a segment of the usual size would take most of each execution.
    fn segment_bytes(&self) -> RangeInclusive<u64> {
        4096..=4096
    }
}

struct OpenFile {
    folder: Memory,
    name: String,
}

impl OpenFile {
    fn with<T>(&self, act: impl FnOnce(&mut Vec<u8>) -> T) -> io::Result<T> {
        self.folder.files().get_mut(&self.name).map(act).ok_or(ErrorKind::NotFound.into())
    }
}

impl File for OpenFile {
    fn size(&self) -> io::Result<u64> {
        self.with(|bytes| bytes.len() as u64)
    }

    /// Recovery knows each file's size, so a read beyond it is a fault to be found.
    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        self.with(|bytes| buffer.copy_from_slice(&bytes[offset as usize..][..buffer.len()]))
    }

    fn write_all_at(&mut self, new: &[u8], offset: u64) -> io::Result<()> {
        self.with(|bytes| {
            bytes.resize(bytes.len().max(offset as usize + new.len()), 0);
            bytes[offset as usize..][..new.len()].copy_from_slice(new);
        })
    }

    fn truncate(&mut self, size: u64) -> io::Result<()> {
        self.with(|bytes| bytes.resize(size as usize, 0))
    }

    fn sync(&mut self) -> io::Result<()> {
        Ok(())
    }
}
