//! A log file that is rotated by size: `NAME` becomes `NAME.1`, which becomes `NAME.2`.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use rustix::fs::{FallocateFlags, fallocate};

/// The logs hold subscribers' data.
const MODE: u32 = 0o640;
/// From this size on, allocating the blocks of a write in one call is cheaper than letting it reserve each.
const MIN_ALLOCATED_BYTES: usize = 128 << 10;

pub struct RotatingFile {
    pub path: PathBuf,
    max_bytes: u64,
    /// How many rotated files are kept.
    keep: usize,
    file: File,
}

impl RotatingFile {
    pub fn open(path: &Path, max_bytes: u64, keep: usize) -> io::Result<Self> {
        assert!(keep > 0, "rotation has to move the full file away");
        Ok(Self { path: path.to_owned(), max_bytes, keep, file: open(path)? })
    }

    /// Writes all the lines to one file, rotating first if they do not fit.
    pub fn append(&mut self, lines: &[u8]) -> io::Result<()> {
        let mut size = self.file.metadata()?.len();
        if size > 0 && size + lines.len() as u64 > self.max_bytes {
            self.rotate()?;
            size = self.file.metadata()?.len();
        }
        if lines.len() >= MIN_ALLOCATED_BYTES {
            // Not every file system can, and the write reports a full disk.
            _ = fallocate(&self.file, FallocateFlags::KEEP_SIZE, size, lines.len() as u64);
        }
        // A partial line would corrupt the next one too.
        self.file.write_all(lines).inspect_err(|_| _ = self.file.set_len(size))
    }

    /// Fills each file with whole lines, so that only a single overlong line can exceed the limit.
    pub fn fill(&mut self, mut lines: &[u8]) -> io::Result<()> {
        while let Some(first_end) = memchr::memchr(b'\n', lines) {
            let room = self.max_bytes.saturating_sub(self.file.metadata()?.len()).min(lines.len() as u64);
            let end = memchr::memrchr(b'\n', &lines[..room as usize]).unwrap_or(first_end);
            self.append(&lines[..=end])?;
            lines = &lines[end + 1..];
        }
        Ok(())
    }

    fn rotate(&mut self) -> io::Result<()> {
        for age in (0..self.keep).rev() {
            match fs::rename(self.aged(age), self.aged(age + 1)) {
                Err(error) if error.kind() != ErrorKind::NotFound => return Err(error),
                _ => {}
            }
        }
        self.file = open(&self.path)?;
        Ok(())
    }

    fn aged(&self, age: usize) -> PathBuf {
        if age == 0 { self.path.clone() } else { self.path.with_added_extension(age.to_string()) }
    }
}

fn open(path: &Path) -> io::Result<File> {
    File::options().create(true).append(true).mode(MODE).open(path)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn large_writes_leave_only_their_lines_in_the_file() {
        let folder = tempfile::tempdir().unwrap();
        let mut log = RotatingFile::open(&folder.path().join("c.log"), 1 << 30, 1).unwrap();
        let lines = "ab\n".repeat(MIN_ALLOCATED_BYTES);
        (0..2).for_each(|_| log.fill(lines.as_bytes()).unwrap());
        assert!(fs::read_to_string(&log.path).unwrap() == lines.repeat(2));
    }

    #[test]
    fn whole_lines_fill_each_file_and_the_oldest_goes() {
        let folder = tempfile::tempdir().unwrap();
        let mut log = RotatingFile::open(&folder.path().join("c.log"), 6, 2).unwrap();
        log.fill(b"a\nb\nc\nd\nee\n").unwrap();
        log.fill(b"too long\nf\n").unwrap();
        let contents = [0, 1, 2, 3].map(|age| fs::read_to_string(log.aged(age)).ok());
        assert_eq!(contents, [Some("f\n"), Some("too long\n"), Some("d\nee\n"), None].map(|it| it.map(String::from)));
    }
}
