//! The log beside a watched file.
//!
//! A part's failures are stored in the import offset, in the part's own transaction, and only then written here. The import offset
//! also says how long the log was before them. So after a crash the log is cut to that length and they are written again.

use std::fs::{self, File};
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;

use dialbook_domain::import_offsets::ImportOffset;
use rustix::fs::OFlags;

use super::arrivals::{self, Arrival, open};
use crate::bulk;

/// Enough for the last two lines.
const END_BYTES: u64 = 64 << 10;

pub struct Log {
    file: File,
    /// All of them are on disk.
    pub bytes: u64,
    /// False if its start is elsewhere, as in another node's folder.
    pub is_whole: bool,
}

impl Log {
    /// As it was just after the import offset was stored. The default import offset gives an empty one.
    pub fn restore(arrival: &Arrival, offset: &ImportOffset) -> io::Result<Self> {
        let path = path_of(arrival);
        let restore = || {
            if offset.log_bytes == 0 && path.symlink_metadata().is_ok() {
                fs::remove_file(&path)?;
            }
            let file = open(&path, OFlags::WRONLY | OFlags::APPEND | OFlags::CREATE)?;
            File::open(path.parent().unwrap_or(&path))?.sync_all()?;
            let bytes = file.metadata()?.len().min(offset.log_bytes);
            file.set_len(bytes)?;
            let mut log = Self { file, bytes, is_whole: bytes == offset.log_bytes };
            log.append(&offset.log_tail).map(|()| log)
        };
        restore().map_err(|error: io::Error| io::Error::other(format!("cannot write {}: {error}", path.display())))
    }

    pub fn append(&mut self, text: &[u8]) -> io::Result<()> {
        if !text.is_empty() {
            self.file.write_all(text).and_then(|()| self.file.sync_data())?;
            self.bytes += text.len() as u64;
        }
        Ok(())
    }
}

/// Whether there is a log that came after the file, and says that all is done. That outlasts the import offset, so a file is
/// not imported again after a restore, or after another node has been active with another folder.
pub fn is_final(arrival: &Arrival) -> bool {
    let check = || {
        let (mut file, mut end) = (open(&path_of(arrival), OFlags::RDONLY)?, Vec::new());
        let log = file.metadata()?;
        file.seek(SeekFrom::Start(log.len().saturating_sub(END_BYTES)))?;
        file.take(END_BYTES).read_to_end(&mut end)?;
        let (written, now) = ((log.mtime(), log.mtime_nsec()), arrivals::now());
        // A clock that was ahead leaves a log that seems to come after every later file of that name.
        let is_misdated = written > now && arrival.version.changed <= now;
        io::Result::Ok(written > arrival.version.changed && !is_misdated && bulk::is_final_log(&end))
    };
    check().unwrap_or(false)
}

fn path_of(arrival: &Arrival) -> PathBuf {
    arrival.path.with_added_extension("log")
}
