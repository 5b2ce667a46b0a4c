//! When checkpoints are taken.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::{self, Receiver, Sender};

use dialbook_wal::{CheckpointWriter, Error, Folder, Recovered};
use futures_channel::oneshot;

use super::{heap, image};
use crate::runtime::Courtesy;
use crate::{Handle, Level, TableId};

/// A checkpoint is due when the log since the last is this many times its size. That bounds both the share of
/// writing that goes to checkpoints and the length of a replay.
const LOG_PER_CHECKPOINT: u64 = 4;
/// Padding takes room but costs a replay little, so only this fraction of it counts.
const PADDING_DIVISOR: u64 = 4;

pub(crate) enum CheckpointRequest {
    Due,
    Now(oneshot::Sender<Result<Level, Error>>),
    /// Take one if anything has changed, and end.
    Last,
}

pub(crate) struct Checkpointer {
    requests: Sender<CheckpointRequest>,
    least_log_bytes: u64,
    /// How much more log makes the next checkpoint due. Zero while one is due.
    allowance_bytes: AtomicU64,
}

impl Checkpointer {
    pub fn new(least_log_bytes: u64, recovered: &Recovered) -> (Self, Receiver<CheckpointRequest>) {
        let (requests, receiver) = mpsc::channel();
        let checkpointer = Self { requests, least_log_bytes, allowance_bytes: AtomicU64::new(0) };
        checkpointer.allow_after(recovered.checkpoint_bytes);
        checkpointer.spend(recovered.replayed_bytes);
        (checkpointer, receiver)
    }

    /// Once the engine has stopped, the request is dropped.
    pub fn request(&self, request: CheckpointRequest) {
        _ = self.requests.send(request);
    }

    pub(super) fn note_flush(&self, record_bytes: u64, disk_bytes: u64) {
        self.spend(record_bytes + (disk_bytes - record_bytes) / PADDING_DIVISOR);
    }

    fn spend(&self, bytes: u64) {
        let before = self.allowance_bytes.fetch_update(Relaxed, Relaxed, |left| Some(left.saturating_sub(bytes)));
        if before.is_ok_and(|left| (1..=bytes).contains(&left)) {
            self.request(CheckpointRequest::Due);
        }
    }

    fn allow_after(&self, checkpoint_bytes: u64) {
        self.allowance_bytes.store(self.least_log_bytes.max(LOG_PER_CHECKPOINT * checkpoint_bytes).max(1), Relaxed);
    }

    /// Serves requests until the last. A failure loses nothing, as the log is kept until a checkpoint replaces it.
    pub fn run(engine: &Handle, folder: &dyn Folder, requests: Receiver<CheckpointRequest>, mut last: (Level, u64)) {
        for request in requests {
            let is_last = matches!(request, CheckpointRequest::Last);
            if is_last && engine.common.commit.durable_level() == last.0 {
                return;
            }
            // The log written meanwhile counts toward the next one.
            engine.common.checkpointer.allow_after(last.1);
            let outcome = take(engine, folder);
            match &outcome {
                Ok(taken) => last = *taken,
                Err(error) => tracing::error!("a checkpoint failed: {error}"),
            }
            match request {
                CheckpointRequest::Due => {}
                CheckpointRequest::Now(reply) => _ = reply.send(outcome.map(|(level, _)| level)),
                CheckpointRequest::Last => return,
            }
        }
    }
}

/// Returns the checkpoint's level and size.
fn take(engine: &Handle, folder: &dyn Folder) -> Result<(Level, u64), Error> {
    let tables: Vec<TableId> = engine.common.schema.tables().map(|spec| spec.id).collect();
    let snapshot = pollster::block_on(engine.durable_snapshot(tables)).expect("shards outlive the checkpointer");
    let level = snapshot.level();
    let mut file = CheckpointWriter::create(folder, level)?;
    let mut courtesy = Courtesy::default();
    image::write(snapshot, |chunk| {
        courtesy.give_way();
        file.append(chunk)
    })?;
    let size_bytes = file.publish()?;
    heap::release_free_pages();
    dialbook_wal::prune(folder)?;
    tracing::debug!("wrote a checkpoint of {size_bytes} bytes at level {level}");
    Ok((level, size_bytes))
}
