//! Counting the tries of a file that the server did not survive, so that such a file cannot end every start.
//!
//! A hidden file in the folder says what is being tried, and is removed when the try is over, however it went. One that is
//! found later was left by a process that ended. It need not be synced: a power cut is not a file's doing.

use std::fs;
use std::io::{
    Read, Write, {self},
};
use std::path::PathBuf;

use dialbook_domain::import_offsets::ImportOffset;
use rustix::fs::OFlags;

use super::arrivals::Arrival;
use super::log::open;

/// From one place in a file. A crash may have had another cause, so one is not enough.
pub const MAX_FATAL_TRIES: u32 = 3;
const NAME: &str = ".dialbook-importing";
const MAX_BYTES: u64 = 256;

/// A try that is under way, until it is dropped.
pub struct Try {
    path: PathBuf,
    /// How many in a row have ended the server, from the same line of the same bytes.
    pub fatal_before: u32,
}

impl Try {
    pub fn begin(arrival: &Arrival, offset: &ImportOffset) -> io::Result<Self> {
        let path = arrival.path.with_file_name(NAME);
        let digest = String::from_iter(offset.digest.iter().map(|byte| format!("{byte:02x}")));
        let (place, mut found) = (format!("{digest} {} {} ", offset.line, offset.early_line), String::new());
        _ = open(&path, OFlags::RDONLY).and_then(|file| file.take(MAX_BYTES).read_to_string(&mut found));
        let fatal_before = found.strip_prefix(&place).and_then(|count| count.trim().parse::<u32>().ok()).unwrap_or(0);
        // It is made anew, as others write to this folder, and the name may be a link.
        _ = fs::remove_file(&path);
        let text = format!("{place}{}\n", fatal_before.saturating_add(1));
        open(&path, OFlags::WRONLY | OFlags::CREATE | OFlags::EXCL)
            .and_then(|mut file| file.write_all(text.as_bytes()))
            .map_err(|error| io::Error::other(format!("cannot write {}: {error}", path.display())))?;
        Ok(Self { path, fatal_before })
    }
}

impl Drop for Try {
    fn drop(&mut self) {
        _ = fs::remove_file(&self.path);
    }
}
