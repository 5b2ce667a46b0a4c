//! Threads that read and write files, and that a stop of the server waits for.

use std::io;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio_util::sync::CancellationToken;

/// A worker that is stuck, as on a network mount that has gone, ends with the process.
const GRACE: Duration = Duration::from_secs(5);
const STOP_POLL: Duration = Duration::from_millis(1);

#[derive(Clone, Default)]
pub struct Workers {
    threads: Arc<Mutex<Vec<JoinHandle<()>>>>,
    stop: CancellationToken,
}

impl Workers {
    /// `work` must return soon after its token is cancelled.
    pub(crate) fn spawn(&self, name: &str, work: impl FnOnce(&CancellationToken) + Send + 'static) -> io::Result<()> {
        // The token is checked under the lock, so that `stop` misses no thread.
        let (mut threads, stop) = (self.threads.lock(), self.stop.clone());
        if stop.is_cancelled() {
            return Err(io::Error::other(dialbook_engine::Error::Stopped));
        }
        threads.retain(|thread| !thread.is_finished());
        threads.push(thread::Builder::new().name(name.into()).spawn(move || work(&stop))?);
        Ok(())
    }

    pub async fn stop(&self) {
        self.stop.cancel();
        let threads = std::mem::take(&mut *self.threads.lock());
        threads.iter().for_each(|thread| thread.thread().unpark());
        let deadline = Instant::now() + GRACE;
        while let Some(late) = threads.iter().find(|thread| !thread.is_finished()) {
            if Instant::now() > deadline {
                let name = late.thread().name().unwrap_or("");
                return tracing::warn!("the {name} thread did not stop within {GRACE:?}");
            }
            tokio::time::sleep(STOP_POLL).await;
        }
    }
}

/// A worker's sleep. False if it is to stop.
pub(super) fn sleep(stop: &CancellationToken, time: Duration) -> bool {
    let end = Instant::now() + time;
    while let Some(left) = end.checked_duration_since(Instant::now()).filter(|_| !stop.is_cancelled()) {
        thread::park_timeout(left);
    }
    !stop.is_cancelled()
}
