//! What is in the folder, and which of it is complete.

use std::collections::BTreeMap;
use std::ffi::{OsStr, OsString};
use std::fs::{self, File, Metadata};
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant, SystemTime};

use rustix::fs::{Mode, OFlags};

use super::Folder;
use super::writers::Writers;
use crate::protocols::formats;

/// Of logs, and of files that programs are still copying or editing.
const IGNORED_ENDINGS: [&str; 8] = [".log", ".part", ".partial", ".filepart", ".crdownload", ".tmp", ".temp", "~"];
/// How long a file that is still open may stay unchanged. Some changes are never followed by a close.
const MAX_WRITERS_PAUSE: Duration = Duration::from_mins(10);
/// After a failure that only an operator can mend.
const RETRY: Duration = Duration::from_secs(30);
/// A file that is dated further ahead came while the clock was wrong. Less may be a file server's clock.
const MAX_SKEW_S: i64 = 3600;

/// By the wall clock, in the form of a file's dates.
pub fn now() -> (i64, i64) {
    let age = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    (age.as_secs().cast_signed(), age.subsec_nanos().into())
}

/// Differs after any change to a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FileVersion {
    /// Its `ctime`. Unlike the `mtime`, which copying may preserve, that tells when it came.
    pub changed: (i64, i64),
    pub bytes: u64,
    inode: u64,
}

impl FileVersion {
    fn of(file: &Metadata) -> Self {
        Self { changed: (file.ctime(), file.ctime_nsec()), bytes: file.len(), inode: file.ino() }
    }
}

#[derive(Clone)]
pub struct Arrival {
    pub path: PathBuf,
    /// As its import offset and its job have it.
    pub name: String,
    pub version: FileVersion,
    /// When a scan first found it as it is.
    seen: Instant,
}

impl Arrival {
    pub fn open(&self) -> io::Result<File> {
        let file = open(&self.path, OFlags::RDONLY)?;
        if FileVersion::of(&file.metadata()?) == self.version {
            Ok(file)
        } else {
            Err(io::Error::other("it has changed"))
        }
    }

    /// `None` if it is gone.
    pub fn is_unchanged(&self) -> Option<bool> {
        self.path.symlink_metadata().ok().map(|now| FileVersion::of(&now) == self.version)
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Settling(Instant),
    Complete,
    Deferred(Instant),
    Done,
}

pub struct Arrivals {
    pub folder: Folder,
    /// Since this was last cleared, or before the first scan.
    pub may_have_lost_files: bool,
    files: BTreeMap<String, (Arrival, State)>,
    writers: Writers,
}

impl Arrivals {
    pub fn new(folder: Folder) -> Self {
        Self { writers: Writers::watch(&folder.path), folder, may_have_lost_files: true, files: BTreeMap::new() }
    }

    pub fn scan(&mut self, now: Instant) -> io::Result<()> {
        let listed = list(&self.folder.path)?;
        self.writers.catch_up();
        let mut before = std::mem::take(&mut self.files);
        for (file_name, file) in listed {
            let (name, version) = (text_of(&file_name), FileVersion::of(&file));
            let known = before.remove(&name).filter(|(known, _)| known.version == version);
            let (seen, known) = known.map_or((now, None), |(known, state)| (known.seen, Some(state)));
            let arrival = Arrival { path: self.folder.path.join(&file_name), name: name.clone(), version, seen };
            let state = match known {
                Some(State::Settling(since)) if now >= since + self.settle_time(&file_name) => {
                    self.admit(&arrival, &file)
                }
                known => known.unwrap_or(State::Settling(now)),
            };
            self.files.insert(name, (arrival, state));
        }
        self.may_have_lost_files |= !before.is_empty();
        Ok(())
    }

    fn settle_time(&self, name: &OsStr) -> Duration {
        self.folder.settle().max(if self.writers.has_open(name) { MAX_WRITERS_PAUSE } else { Duration::ZERO })
    }

    fn admit(&self, arrival: &Arrival, file: &Metadata) -> State {
        let why = match self.folder.format.or(formats().of_name(&arrival.path)) {
            _ if !file.is_file() => "it is not a regular file",
            None => "its name tells no format, and watched_folder.format is not set",
            Some(_) => return State::Complete,
        };
        tracing::warn!("{:?} is not imported: {why}", arrival.path);
        State::Done
    }

    pub fn has(&self, name: &str) -> bool {
        self.files.contains_key(name)
    }

    pub fn has_work(&self, now: Instant) -> bool {
        self.files
            .values()
            .any(|&(_, state)| state == State::Complete || matches!(state, State::Deferred(it) if it <= now))
    }

    /// Those that are not done, by time of arrival and then by name. The wall clock may have been set back, so dates
    /// decide only among those that one scan found.
    pub fn complete(&self) -> Vec<Arrival> {
        let complete = self.files.values().filter(|(_, state)| matches!(state, State::Complete | State::Deferred(_)));
        let mut queue = Vec::from_iter(complete.map(|(arrival, _)| arrival.clone()));
        let horizon = (now().0 + MAX_SKEW_S, 0);
        queue.sort_by_key(|arrival| (arrival.seen, arrival.version.changed <= horizon, arrival.version.changed));
        queue
    }

    pub fn is_deferred(&self, arrival: &Arrival, now: Instant) -> bool {
        matches!(self.files.get(&arrival.name), Some((_, State::Deferred(until))) if now < *until)
    }

    pub fn defer(&mut self, arrival: &Arrival, now: Instant) {
        self.set(arrival, State::Deferred(now + RETRY));
    }

    pub fn mark_done(&mut self, arrival: &Arrival) {
        self.set(arrival, State::Done);
    }

    fn set(&mut self, arrival: &Arrival, state: State) {
        self.files.entry(arrival.name.clone()).and_modify(|file| file.1 = state);
    }
}

/// Others write to this folder, so the name may be a pipe, or a link by which a file of the server's would get into a log.
pub fn open(path: &Path, flags: OFlags) -> io::Result<File> {
    let flags = flags | OFlags::NOFOLLOW | OFlags::NONBLOCK | OFlags::CLOEXEC;
    Ok(rustix::fs::open(path, flags, Mode::from_raw_mode(0o666))?.into())
}

/// Without folders, and what is hidden or temporary.
fn list(folder: &Path) -> io::Result<Vec<(OsString, Metadata)>> {
    let mut listed = Vec::new();
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        let name = entry.file_name().to_string_lossy().to_ascii_lowercase();
        if name.starts_with(['.', '~']) || IGNORED_ENDINGS.iter().any(|ending| name.ends_with(ending)) {
            continue;
        }
        match entry.metadata() {
            Ok(file) => listed.extend((!file.is_dir()).then(|| (entry.file_name(), file))),
            Err(error) if error.kind() == io::ErrorKind::NotFound => {}
            Err(error) => return Err(error),
        }
    }
    Ok(listed)
}

fn text_of(name: &OsStr) -> String {
    name.to_str().map_or_else(|| name.as_bytes().escape_ascii().to_string(), String::from)
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;
    use crate::bulk::Format;

    const SETTLE: Duration = Duration::from_secs(5);

    fn watch(path: &Path, format: Option<Format>) -> Arrivals {
        Arrivals::new(Folder { path: path.into(), settle_ms: SETTLE.as_millis() as u32, format })
    }

    fn complete_at(arrivals: &mut Arrivals, now: Instant) -> Vec<String> {
        arrivals.scan(now).unwrap();
        arrivals.complete().into_iter().map(|arrival| arrival.name).collect()
    }

    #[test]
    fn a_file_is_complete_once_it_is_closed_and_has_settled() {
        let (folder, start) = (tempfile::tempdir().unwrap(), Instant::now());
        let mut arrivals = watch(folder.path(), None);
        let mut open = File::create(folder.path().join("slow.pdbi")).unwrap();
        open.write_all(b"a").unwrap();
        fs::write(folder.path().join("growing.csv"), "a").unwrap();
        assert!(complete_at(&mut arrivals, start).is_empty());
        fs::write(folder.path().join("growing.csv"), "ab").unwrap();
        assert!(complete_at(&mut arrivals, start + SETTLE).is_empty());
        assert_eq!(complete_at(&mut arrivals, start + 2 * SETTLE), ["growing.csv"]);
        drop(open);
        assert!(complete_at(&mut arrivals, start + 2 * SETTLE).contains(&"slow.pdbi".into()));
    }

    #[test]
    fn files_keep_their_order_when_the_clock_is_set_back() {
        let (folder, start) = (tempfile::tempdir().unwrap(), Instant::now());
        let mut arrivals = watch(folder.path(), None);
        for (names, time) in [(&["a.csv", "b.csv"][..], start), (&["c.csv"], start + SETTLE)] {
            names.iter().for_each(|name| fs::write(folder.path().join(name), "a").unwrap());
            arrivals.scan(time).unwrap();
        }
        arrivals.scan(start + 2 * SETTLE).unwrap();
        for (name, ahead_s) in [("a.csv", 60), ("b.csv", 86_400)] {
            arrivals.files.get_mut(name).unwrap().0.version.changed.0 += ahead_s;
        }
        assert_eq!(Vec::from_iter(arrivals.complete().into_iter().map(|it| it.name)), ["b.csv", "a.csv", "c.csv"]);
    }

    #[test]
    fn logs_links_and_temporary_files_are_never_imported() {
        let (folder, start) = (tempfile::tempdir().unwrap(), Instant::now());
        for name in ["a.csv.log", "a.csv.PART", ".a.csv", "~$a.xlsx", "a.csv~", "batch-7"] {
            fs::write(folder.path().join(name), "a").unwrap();
        }
        fs::create_dir(folder.path().join("done.csv")).unwrap();
        std::os::unix::fs::symlink("batch-7", folder.path().join("link.csv")).unwrap();
        for (format, expected) in [(None, &[][..]), (Some("pdbi".parse().unwrap()), &["batch-7"])] {
            let mut arrivals = watch(folder.path(), format);
            arrivals.scan(start).unwrap();
            assert_eq!(complete_at(&mut arrivals, start + SETTLE), expected);
        }
    }
}
