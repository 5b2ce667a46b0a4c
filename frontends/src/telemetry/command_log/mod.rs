//! The command log: who sent which change, when, and the result.
//!
//! A shard only queues each batch's changes. A thread of its own waits until they are durable, so that it reports what
//! the client was told, and then formats and writes them. As with the log of `tracing`, a process has one.

mod entry;
mod secrets;
mod settings;
mod writer;

use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::Mutex;

pub(crate) use entry::{Batch, Entries, Origin};
pub use entry::{Change, Kind};
pub use settings::{Scope, Settings};
pub use writer::{CommandLog, LogFile, LogSwitch};

/// Changes beyond this are left out and counted, as a slow log must not stop the provisioning.
const MAX_QUEUED_BYTES: usize = 64 << 20;

/// An index in [`SCOPES`].
static SCOPE: AtomicU8 = AtomicU8::new(0);
const SCOPES: [Option<Scope>; 3] = [None, Some(Scope::Changes), Some(Scope::All)];
static QUEUE: Mutex<Queue> = Mutex::new(Queue { batches: Vec::new(), bytes: 0, missed: 0 });

struct Queue {
    batches: Vec<Batch>,
    /// Also of those that the writer has taken and not yet written.
    bytes: usize,
    missed: usize,
}

/// `None` while the log is off.
#[inline]
pub fn scope() -> Option<Scope> {
    SCOPES[usize::from(SCOPE.load(Relaxed))]
}

fn set_scope(scope: Option<Scope>) {
    SCOPE.store(scope.map_or(0, |scope| scope as u8 + 1), Relaxed);
}

pub(crate) fn submit(batch: Batch) {
    let (bytes, mut queue) = (batch.weight_bytes(), QUEUE.lock());
    if queue.bytes + bytes > MAX_QUEUED_BYTES {
        queue.missed += batch.entries.len();
    } else {
        queue.bytes += bytes;
        queue.batches.push(batch);
    }
}
