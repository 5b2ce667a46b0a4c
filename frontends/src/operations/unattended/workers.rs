//! Threads that read and write files, and that a stop of the server waits for.

use std::io;
use std::sync::Arc;
use std::thread::{
    JoinHandle, {self},
};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use tokio_util::sync::CancellationToken;

/// A worker that is stuck, as on a network mount that has gone, ends with the process.
const GRACE: Duration = Duration::from_secs(5);
const STOP_POLL: Duration = Duration::from_millis(1);

#[derive(Clone, Default)]
pub struct Workers(Arc<Mutex<WorkerPool>>);

#[derive(Default)]
struct WorkerPool {
    members: Vec<(CancellationToken, JoinHandle<()>)>,
    is_stopping: bool,
}

impl Workers {
    /// `work` is to return soon after its closer is closed.
    pub(crate) fn spawn(&self, name: &str, work: impl FnOnce(&CancellationToken) + Send + 'static) -> io::Result<()> {
        let (mut pool, stop) = (self.0.lock(), CancellationToken::default());
        if pool.is_stopping {
            return Err(io::Error::other(dialbook_engine::Error::Stopped));
        }
        pool.members.retain(|(_, thread)| !thread.is_finished());
        pool.members.push((stop.clone(), thread::Builder::new().name(name.into()).spawn(move || work(&stop))?));
        Ok(())
    }

    pub async fn stop(&self) {
        let members = {
            let mut pool = self.0.lock();
            pool.is_stopping = true;
            std::mem::take(&mut pool.members)
        };
        for (stop, thread) in &members {
            stop.cancel();
            thread.thread().unpark();
        }
        let deadline = Instant::now() + GRACE;
        while let Some((_, late)) = members.iter().find(|(_, thread)| !thread.is_finished()) {
            if Instant::now() > deadline {
                return tracing::warn!(
                    "the {} thread did not stop within {GRACE:?}",
                    late.thread().name().unwrap_or("")
                );
            }
            tokio::time::sleep(STOP_POLL).await;
        }
    }
}

/// A worker's sleep. False if it is to stop.
pub(super) fn rest(stop: &CancellationToken, time: Duration) -> bool {
    let end = Instant::now() + time;
    while let Some(left) = end.checked_duration_since(Instant::now()).filter(|_| !stop.is_cancelled()) {
        thread::park_timeout(left);
    }
    !stop.is_cancelled()
}
