//! Counting the attempts at a file that crashed the server, so that such a file cannot crash every start.
//!
//! A hidden marker in the folder names the attempt, and is removed when that ends, whatever its result. A marker found
//! later was left by a crash. It need not be synced: a power cut is not caused by a file.

use std::fs;
use std::io::{self, Read, Write};
use std::path::PathBuf;

use dialbook_domain::import_offsets::ImportOffset;
use rustix::fs::OFlags;

use super::arrivals::{Arrival, open};

/// From one place in a file. A crash may have had another cause, so one is not enough.
pub const MAX_CRASHES: u32 = 3;
const NAME: &str = ".dialbook-importing";
const MAX_BYTES: u64 = 256;

/// Marks an attempt as under way until it is dropped.
pub struct CrashMarker {
    path: PathBuf,
    /// How many attempts in a row have crashed the server, from the same line of the same bytes.
    pub earlier_crashes: u32,
}

impl CrashMarker {
    pub fn begin(arrival: &Arrival, offset: &ImportOffset) -> io::Result<Self> {
        let path = arrival.path.with_file_name(NAME);
        let digest = String::from_iter(offset.digest.iter().map(|byte| format!("{byte:02x}")));
        let (place, mut found) = (format!("{digest} {} {} ", offset.line, offset.early_line), String::new());
        _ = open(&path, OFlags::RDONLY).and_then(|file| file.take(MAX_BYTES).read_to_string(&mut found));
        let earlier_crashes =
            found.strip_prefix(&place).and_then(|count| count.trim().parse::<u32>().ok()).unwrap_or(0);
        // It is made anew, as others write to this folder, and the name may be a link.
        _ = fs::remove_file(&path);
        let text = format!("{place}{}\n", earlier_crashes.saturating_add(1));
        open(&path, OFlags::WRONLY | OFlags::CREATE | OFlags::EXCL)
            .and_then(|mut file| file.write_all(text.as_bytes()))
            .map_err(|error| io::Error::other(format!("cannot write {}: {error}", path.display())))?;
        Ok(Self { path, earlier_crashes })
    }
}

impl Drop for CrashMarker {
    fn drop(&mut self) {
        _ = fs::remove_file(&self.path);
    }
}
