//! The file that marks a folder as a store.

use crate::storage::{self, NamedFile};
use crate::{Error, FORMAT_VERSION, Folder};

pub(crate) const NAME: &str = "identity";
const DRAFT_NAME: &str = "identity.tmp";
const MAX_BYTES: u64 = 4096;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Identity {
    /// When the store was made, in seconds since 1970.
    pub created_s: u64,
}

impl Identity {
    pub(crate) fn read(folder: &dyn Folder) -> Result<Self, Error> {
        let file = NamedFile::open(folder, NAME)?;
        let mut bytes = vec![0; file.size()?.min(MAX_BYTES) as usize];
        file.read(&mut bytes, 0)?;
        let text = String::from_utf8_lossy(&bytes);
        let missing = |key| file.damaged(0, format!("it has no `{key}` line"));
        let field = |key| text.lines().find_map(|line| line.strip_prefix(key)?.strip_prefix(' '));
        match field("format").and_then(|value| value.parse().ok()).ok_or_else(|| missing("format"))? {
            FORMAT_VERSION => {}
            version => return Err(Error::UnknownFormat { path: folder.path().to_owned(), version }),
        }
        Ok(Self { created_s: field("created").and_then(|value| value.parse().ok()).ok_or_else(|| missing("created"))? })
    }

    pub(crate) fn write(self, folder: &dyn Folder) -> Result<(), Error> {
        let text = format!("dialbook data folder\nformat {FORMAT_VERSION}\ncreated {}\n", self.created_s);
        let mut file = NamedFile::create(folder, DRAFT_NAME)?;
        file.write(text.as_bytes(), 0)?;
        file.sync()?;
        storage::rename(folder, DRAFT_NAME, NAME)
    }
}
