//! A long body that a thread of its own writes while the client reads it.

use std::io::{self, Write};
use std::thread;
use std::time::Duration;

use axum::body::Body;
use futures_util::stream;
use tokio::runtime::Handle;
use tokio::sync::mpsc;

use super::routes::ApiError;
use crate::admission::overload::{SnapshotReservation, recalled};
use crate::bulk::Output;

/// How many chunks the writer may be ahead of its reader.
const CHUNKS_AHEAD: usize = 4;
/// A body whose reader takes nothing for this long is aborted, and frees what its writer holds.
const STALL_TIMEOUT: Duration = Duration::from_secs(300);

/// `name` is the thread's, and says in messages what is written. `on_abort` runs if the body will not be whole.
/// A writer that holds a snapshot gives its `memory`, and is aborted too if that is needed.
pub fn start(
    name: &'static str,
    memory: Option<SnapshotReservation>,
    write: impl FnOnce(&mut Output) -> io::Result<()> + Send + 'static,
    on_abort: impl FnOnce() + Send + 'static,
) -> Result<Body, ApiError> {
    let ((sender, chunks), runtime) = (mpsc::channel(CHUNKS_AHEAD), Handle::current());
    let work = move || {
        let deliver = |chunk| {
            let check = || memory.iter().try_for_each(SnapshotReservation::check);
            check()?;
            runtime.block_on(async {
                tokio::select! {
                    sent = sender.send_timeout(chunk, STALL_TIMEOUT) => {
                        sent.map_err(|_| io::Error::other("its reader went away or stalled"))
                    }
                    why = recalled(check) => Err(why.into()),
                }
            })
        };
        let mut output = Output::new(|chunk| deliver(Some(chunk)));
        if let Err(error) = write(&mut output).and_then(|()| output.flush()).and_then(|()| deliver(None)) {
            on_abort();
            tracing::warn!("the {name} was given up: {error}");
        }
    };
    let spawned = thread::Builder::new().name(name.into()).spawn(work);
    spawned.map_err(|error| ApiError::unavailable(format!("cannot start the {name}: {error}")))?;

    // Only the writer's `None` ends the body cleanly, so a reader never takes a part for the whole.
    Ok(Body::from_stream(stream::try_unfold(chunks, async |mut chunks| match chunks.recv().await {
        Some(chunk) => Ok(chunk.map(|chunk| (chunk, chunks))),
        None => Err(io::Error::other("the writer gave up")),
    })))
}
