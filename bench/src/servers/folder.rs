//! Scratch folders.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use anyhow::{Context, Result};
use tempfile::TempDir;

/// A folder that is removed when dropped.
pub struct Folder(TempDir);

impl Folder {
    pub fn new_in(parent: &Path) -> Result<Self> {
        let folder = tempfile::Builder::new().prefix("run-").tempdir_in(parent);
        folder.map(Self).with_context(|| format!("cannot make a folder in {}", parent.display()))
    }

    pub fn path(&self) -> &Path {
        self.0.path()
    }

    /// A copy beside this folder. It is synced, so that whoever uses it does not pay for writing it.
    pub fn duplicate(&self) -> Result<Self> {
        let copy = Self::new_in(self.path().parent().context("a scratch folder has no parent")?)?;
        copy_tree(self.path(), copy.path()).context("cannot copy a data folder")?;
        Ok(copy)
    }

    /// The space that the files take, which for a sparse or preallocated file is not its length.
    pub fn disk_bytes(&self) -> Result<u64> {
        Ok(tree_bytes(self.path())?)
    }
}

fn copy_tree(from: &Path, to: &Path) -> io::Result<()> {
    for entry in fs::read_dir(from)? {
        let entry = entry?;
        let target = to.join(entry.file_name());
        if entry.file_type()?.is_dir() {
            fs::create_dir(&target)?;
            copy_tree(&entry.path(), &target)?;
        } else {
            fs::copy(entry.path(), &target)?;
        }
        File::open(target)?.sync_all()?;
    }
    Ok(())
}

fn tree_bytes(path: &Path) -> io::Result<u64> {
    match fs::symlink_metadata(path) {
        Ok(metadata) if metadata.is_dir() => fs::read_dir(path)?.map(|entry| tree_bytes(&entry?.path())).sum(),
        Ok(metadata) => Ok(metadata.blocks() * 512),
        // A running server removes its old files when it likes.
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(0),
        Err(error) => Err(error),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_duplicate_outlives_its_original() {
        let parent = tempfile::tempdir().unwrap();
        let original = Folder::new_in(parent.path()).unwrap();
        fs::create_dir(original.path().join("log")).unwrap();
        fs::write(original.path().join("log/1"), "records").unwrap();

        let copy = original.duplicate().unwrap();
        drop(original);
        assert_eq!(fs::read_to_string(copy.path().join("log/1")).unwrap(), "records");
        assert_eq!(fs::read_dir(parent.path()).unwrap().count(), 1);
    }
}
