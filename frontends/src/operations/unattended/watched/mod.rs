//! The watched folder. Each file in it is imported once, when it is complete, in order of arrival.
//!
//! | module | job |
//! | --- | --- |
//! | `arrivals`, `writers` | Which files are complete, and which is next. |
//! | `attempt` | Importing one, from wherever its import offset is. |
//! | `offset_store` | Reading and updating the [import offsets](dialbook_domain::import_offsets). |
//! | `crash_marker` | Detecting a file that crashes the server. |
//! | `log` | The log beside a file, which a crash neither cuts short nor doubles. |

mod arrivals;
mod attempt;
mod crash_marker;
mod log;
mod offset_store;
mod writers;

use std::io;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use dialbook_alarms::Alarm;
use serde::Deserialize;
use tokio_util::sync::CancellationToken;

use arrivals::Arrivals;
use attempt::AttemptError;
use offset_store::OffsetStore;

use super::workers::sleep;
use super::{Settings, loader};
use crate::admission::overload::{Overload, Severity};
use crate::base::Follower;
use crate::bulk::{Format, Options};
use crate::registries::ServerContext;

/// The folder is polled, because a network mount sends no change notifications.
const SHORTEST_POLL: Duration = Duration::from_millis(10);
const LONGEST_POLL: Duration = Duration::from_secs(1);
/// Of the alarm for a folder that can't be listed.
const SUBJECT: &str = "watched folder";

#[derive(Clone, Deserialize, PartialEq)]
#[serde(deny_unknown_fields)]
pub struct Folder {
    pub path: PathBuf,
    #[serde(default = "default_settle_ms")]
    settle_ms: u32,
    /// Of the files whose names tell none.
    format: Option<Format>,
}

fn default_settle_ms() -> u32 {
    5000
}

impl Folder {
    pub fn check(&self) -> Result<(), String> {
        self.format.map_or(Ok(()), |format| Options::of(format).check_import())
    }

    fn settle(&self) -> Duration {
        Duration::from_millis(self.settle_ms.into())
    }
}

pub fn run(server: &ServerContext, mut settings: Follower<Settings>, stop: &CancellationToken) {
    let mut watch: Option<Watch> = None;
    loop {
        settings.refresh();
        // What a standby remembered would be out of date by the time that it is active again.
        let folder = settings.watched_folder.as_ref().filter(|_| server.engine.is_active());
        if watch.as_ref().map(|watch| &watch.arrivals.folder) != folder {
            watch = folder.map(|folder| Watch { arrivals: Arrivals::new(folder.clone()), is_waiting: false });
            Alarm::ImportInitializationFailed.clear(SUBJECT);
        }
        if let Some(watch) = &mut watch {
            watch.poll(server, stop);
        }
        let poll = folder.map_or(LONGEST_POLL, |folder| (folder.settle() / 2).clamp(SHORTEST_POLL, LONGEST_POLL));
        if !sleep(stop, poll) {
            return;
        }
    }
}

/// Nobody is there to send the refused lines again, so a file also waits for memory.
fn write_blocker(server: &ServerContext) -> Option<&'static str> {
    let is_full = server.load_monitor.load_state().memory == Severity::Critical;
    loader::write_blocker(server).or(is_full.then(|| Overload::MemoryFull.reason()))
}

struct Watch {
    arrivals: Arrivals,
    /// Whether the current reason for waiting has been logged.
    is_waiting: bool,
}

impl Watch {
    fn poll(&mut self, server: &ServerContext, stop: &CancellationToken) {
        if let Err(error) = self.arrivals.scan(Instant::now()) {
            return self.raise_alarm(&error);
        }
        Alarm::ImportInitializationFailed.clear(SUBJECT);
        let is_due = self.arrivals.may_have_lost_files || self.arrivals.has_work(Instant::now());
        let why = write_blocker(server).filter(|_| is_due);
        if let Some(why) = why.filter(|_| !self.is_waiting) {
            tracing::warn!("the watched folder has to wait: {why}");
        }
        self.is_waiting = why.is_some();
        if is_due && !self.is_waiting {
            // The error was reported where it arose, and the next poll starts afresh.
            _ = self.import_all(server, stop);
        }
    }

    fn import_all(&mut self, server: &ServerContext, stop: &CancellationToken) -> Result<(), AttemptError> {
        let mut offset_store = OffsetStore::read(&server.engine)?;
        offset_store.forget_finished(|name| !self.arrivals.has(name))?;
        self.arrivals.may_have_lost_files = false;
        let mut queue = self.arrivals.complete();
        queue.sort_by_key(|arrival| offset_store.get(&arrival.name).is_none_or(|offset| offset.is_finished));
        for arrival in queue {
            // A later file may depend on this one, so none passes it.
            if stop.is_cancelled() || self.arrivals.is_deferred(&arrival, Instant::now()) {
                break;
            }
            let outcome = attempt::import(server, &self.arrivals.folder, &arrival, &mut offset_store, stop);
            match outcome {
                Ok(()) => self.arrivals.mark_done(&arrival),
                Err(AttemptError::Changed | AttemptError::Paused(_)) => {}
                Err(AttemptError::Disk(_) | AttemptError::Engine(_) | AttemptError::Load(_)) => {
                    self.arrivals.defer(&arrival, Instant::now())
                }
            }
            outcome?;
        }
        Ok(())
    }

    fn raise_alarm(&self, error: &io::Error) {
        let path = self.arrivals.folder.path.display();
        Alarm::ImportInitializationFailed.raise(SUBJECT, format_args!("cannot list {path}: {error}"));
    }
}
