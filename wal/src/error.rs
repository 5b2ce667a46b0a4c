use std::io;
use std::path::PathBuf;

use crate::FORMAT_VERSION;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("cannot {action} {}: {cause}", path.display())]
    Io { action: &'static str, path: PathBuf, cause: io::Error },
    #[error("another server is using the data folder {}; stop it or choose another folder", .0.display())]
    InUse(PathBuf),
    #[error("{} is damaged at offset {offset}: {problem}", path.display())]
    Damaged { path: PathBuf, offset: u64, problem: String },
    #[error("the data folder {} is incomplete: {problem}", path.display())]
    Incomplete { path: PathBuf, problem: String },
    #[error("{} is neither a data folder nor a backup", .0.display())]
    NoStore(PathBuf),
    #[error("{} has format {version}, and this dialbook reads format {FORMAT_VERSION}; use a newer one", path.display())]
    UnknownFormat { path: PathBuf, version: u32 },
    #[error("the log takes nothing more, because an earlier write to it failed")]
    Poisoned,
}

/// Bytes that passed their checksum and yet make no sense to their reader.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Malformed(pub &'static str);

impl Error {
    pub fn is_lack_of_descriptors(&self) -> bool {
        use rustix::io::Errno;
        matches!(self, Self::Io { cause, .. } if matches!(Errno::from_io_error(cause), Some(Errno::MFILE | Errno::NFILE)))
    }
}
