//! Which files have been written to and not yet closed, so that a copy that stalls does not pass for complete.
//!
//! The kernel knows this of this machine's programs only. Of others, all that shows is that a file has stopped changing.

use std::collections::HashSet;
use std::ffi::{OsStr, OsString};
use std::mem::MaybeUninit;
use std::os::fd::OwnedFd;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use rustix::fs::inotify::{self, CreateFlags, ReadFlags, WatchFlags};

/// In one turn, so that busy writers can't keep the folder from being imported. It is the kernel's default queue.
const MAX_EVENTS: usize = 16_384;

pub struct Writers {
    events: Option<OwnedFd>,
    open: HashSet<OsString>,
}

impl Writers {
    pub fn watch(folder: &Path) -> Self {
        let kinds = WatchFlags::MODIFY | WatchFlags::CLOSE_WRITE | WatchFlags::DELETE | WatchFlags::MOVE;
        let events = inotify::init(CreateFlags::NONBLOCK | CreateFlags::CLOEXEC)
            .and_then(|events| inotify::add_watch(&events, folder, kinds).map(|_| events))
            .inspect_err(|error| tracing::warn!("cannot tell which files in {folder:?} are still open: {error}"));
        Self { events: events.ok(), open: HashSet::new() }
    }

    pub fn catch_up(&mut self) {
        let Some(events) = &self.events else { return };
        let mut buffer = [MaybeUninit::uninit(); 4096];
        let (mut reader, mut count) = (inotify::Reader::new(events, &mut buffer), 0);
        while (count < MAX_EVENTS || !reader.is_buffer_empty())
            && let Ok(event) = reader.next()
        {
            count += 1;
            match event.file_name().map(|name| OsStr::from_bytes(name.to_bytes())) {
                Some(name) if event.events().contains(ReadFlags::MODIFY) => _ = self.open.insert(name.into()),
                Some(name) => _ = self.open.remove(name),
                // Events have been lost, or the folder has gone.
                None => self.open.clear(),
            }
        }
    }

    pub fn has_open(&self, name: &OsStr) -> bool {
        self.open.contains(name)
    }
}
