//! The file, and its rotation: `commands.log` becomes `commands.log.1`, which becomes `commands.log.2`.

use std::fs::{
    File, {self},
};
use std::io::{
    ErrorKind, Write, {self},
};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use super::Settings;

/// It has subscribers' data.
const MODE: u32 = 0o640;

pub struct LogFile {
    pub(super) settings: Settings,
    file: File,
}

impl LogFile {
    pub fn open(settings: &Settings) -> io::Result<Self> {
        Ok(Self { settings: settings.clone(), file: open(&settings.path)? })
    }

    pub(super) fn path(&self) -> &Path {
        &self.settings.path
    }

    /// No line is split between two files, or left half written.
    pub(super) fn append(&mut self, mut lines: &[u8]) -> io::Result<()> {
        while !lines.is_empty() {
            let size = self.file.metadata()?.len();
            let room = (self.settings.max_bytes as u64).saturating_sub(size).min(lines.len() as u64) as usize;
            let lone_line = || memchr::memchr(b'\n', lines).filter(|_| size == 0);
            match memchr::memrchr(b'\n', &lines[..room]).or_else(lone_line) {
                Some(end) => {
                    self.file.write_all(&lines[..=end]).inspect_err(|_| _ = self.file.set_len(size))?;
                    lines = &lines[end + 1..];
                }
                None => self.rotate()?,
            }
        }
        Ok(())
    }

    fn rotate(&mut self) -> io::Result<()> {
        for age in (0..self.settings.keep).rev() {
            match fs::rename(self.aged(age), self.aged(age + 1)) {
                Err(error) if error.kind() != ErrorKind::NotFound => return Err(error),
                _ => {}
            }
        }
        self.file = open(self.path())?;
        Ok(())
    }

    fn aged(&self, age: usize) -> PathBuf {
        if age == 0 { self.path().to_owned() } else { self.path().with_added_extension(age.to_string()) }
    }
}

fn open(path: &Path) -> io::Result<File> {
    File::options().create(true).append(true).mode(MODE).open(path)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn whole_lines_fill_each_file_and_the_oldest_goes() {
        let folder = tempfile::tempdir().unwrap();
        let mut log = LogFile::open(&Settings {
            path: folder.path().join("c.log"),
            max_bytes: 6,
            keep: 2,
            ..Settings::default()
        })
        .unwrap();
        log.append(b"a\nb\nc\nd\nee\n").unwrap();
        log.append(b"too long\nf\n").unwrap();
        let contents = [0, 1, 2, 3].map(|age| fs::read_to_string(log.aged(age)).ok());
        assert_eq!(contents, [Some("f\n"), Some("too long\n"), Some("d\nee\n"), None].map(|it| it.map(String::from)));
    }
}
