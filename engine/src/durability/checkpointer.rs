//! When checkpoints are taken.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread;
use std::time::Duration;

use dialbook_wal::{CheckpointWriter, Folder, Recovered};
use futures_channel::oneshot;
use parking_lot::{Mutex, MutexGuard};

use super::checkpoint_schedule::CheckpointSchedule;
use super::heap::{self, Trimmer};
use super::image;
use crate::runtime::{self, BackgroundThrottle};
use crate::{Error, Handle, Level, Store, TableId, Unwritable};

/// A checkpoint takes this fraction of a busy core, which is enough to keep up with a shard that does nothing but
/// write.
const CORE_DIVISOR: u32 = 4;
/// How many times, and at what interval, a checkpoint polls for the cluster to commit its level.
const COMMIT_WAIT: (u32, Duration) = (500, Duration::from_millis(10));
/// The committed level of a standalone server, where all that is durable is committed.
const STANDALONE: Level = Level::MAX;

pub(crate) enum CheckpointRequest {
    Due,
    Now(oneshot::Sender<Result<Level, Error>>),
    /// Take a checkpoint if anything has changed, and stop the thread.
    Last,
}

pub(crate) struct Checkpointer {
    requests: Sender<CheckpointRequest>,
    schedule: Mutex<CheckpointSchedule>,
    files: Mutex<()>,
    /// Held by whoever writes a checkpoint, from before the snapshot.
    turn: Mutex<()>,
    newest_level: AtomicU64,
    /// The level that no election can undo. A cluster may acknowledge more, and prunes the folder itself.
    committed_level: AtomicU64,
}

impl Checkpointer {
    pub fn new(least_log_bytes: u64, recovered: &Recovered) -> (Self, Receiver<CheckpointRequest>) {
        let (requests, receiver) = mpsc::channel();
        let checkpointer = Self {
            requests,
            schedule: Mutex::new(CheckpointSchedule::new(least_log_bytes, recovered.checkpoint_bytes)),
            files: Mutex::new(()),
            turn: Mutex::new(()),
            newest_level: recovered.checkpoint_level.into(),
            committed_level: STANDALONE.into(),
        };
        checkpointer.note_flush(recovered.replayed_bytes, recovered.replayed_bytes);
        (checkpointer, receiver)
    }

    /// Once the engine has stopped, the request is dropped.
    pub fn request(&self, request: CheckpointRequest) {
        _ = self.requests.send(request);
    }

    pub(super) fn note_flush(&self, record_bytes: u64, disk_bytes: u64) {
        if self.schedule.lock().note_flush(record_bytes, disk_bytes) {
            self.request(CheckpointRequest::Due);
        }
    }

    /// No file is pruned while the guard is held.
    pub(super) fn keep_files(&self) -> MutexGuard<'_, ()> {
        self.files.lock()
    }

    pub(super) fn try_keep_files(&self) -> Option<MutexGuard<'_, ()>> {
        self.files.try_lock()
    }

    pub(super) fn lock_writer(&self) -> MutexGuard<'_, ()> {
        self.turn.lock()
    }

    pub(super) fn newest_level(&self) -> Level {
        self.newest_level.load(SeqCst)
    }

    pub(super) fn note_newest(&self, level: Level) {
        self.newest_level.store(level, SeqCst);
    }

    pub(super) fn note_committed(&self, level: Level) {
        self.committed_level.store(level, SeqCst);
    }

    pub fn is_committed(&self, level: Level) -> bool {
        self.committed_level.load(SeqCst) >= level
    }

    /// Serves requests until the last. A failure loses nothing, as the log is kept until a checkpoint replaces it.
    pub fn run(engine: &Handle, folder: &dyn Folder, requests: Receiver<CheckpointRequest>, mut last_level: Level) {
        let mut trimmer = Trimmer::new(engine.durable_level());
        loop {
            let Ok(request) = requests.recv_timeout(Trimmer::TICK) else {
                trimmer.trim_if_quiet(engine.durable_level());
                continue;
            };
            let is_last = matches!(request, CheckpointRequest::Last);
            if is_last && (engine.durable_level() == last_level || engine.common.log_space.has_failed()) {
                return;
            }
            let schedule = &engine.common.checkpointer.schedule;
            schedule.lock().note_start();
            let outcome = take(engine, folder, is_last);
            if schedule.lock().note_end(outcome.as_ref().ok().map(|(_, size_bytes)| *size_bytes)) {
                engine.common.checkpointer.request(CheckpointRequest::Due);
            }
            match &outcome {
                Ok((level, _)) => last_level = *level,
                Err(error) => tracing::error!("a checkpoint failed: {error}"),
            }
            match request {
                CheckpointRequest::Due => {}
                CheckpointRequest::Now(reply) => _ = reply.send(outcome.map(|(level, _)| level)),
                CheckpointRequest::Last => return,
            }
        }
    }

    /// Writes a durable snapshot, prunes the files that it replaces, and returns its size. If `pause` is given, it is
    /// called between chunks, and pruning is throttled too.
    pub fn write(&self, folder: &dyn Folder, snapshot: Store, mut pause: Option<impl FnMut()>) -> Result<u64, Error> {
        let level = snapshot.level();
        let mut file = CheckpointWriter::create(folder, level)?;
        image::write(snapshot, |chunk| {
            pause.iter_mut().for_each(|pause| pause());
            file.append(chunk)
        })?;
        // Pruning is skipped while the folder is being read, so that the reader's list of files stays valid. The next
        // checkpoint catches up.
        let files = self.try_keep_files().filter(|_| self.committed_level.load(SeqCst) == STANDALONE);
        let size_bytes = file.publish()?;
        self.note_newest(level);
        let prune = if pause.is_some() { dialbook_wal::prune_throttled } else { dialbook_wal::prune };
        files.map_or(Ok(()), |_files| prune(folder))?;
        Ok(size_bytes)
    }
}

/// Returns the checkpoint's level and size.
fn take(engine: &Handle, folder: &dyn Folder, is_urgent: bool) -> Result<(Level, u64), Error> {
    if engine.common.log_space.has_failed() {
        return Err(Unwritable::Failed.into());
    }
    let tables: Vec<TableId> = engine.common.schema.tables().map(|spec| spec.id).collect();
    let _turn = engine.common.checkpointer.lock_writer();
    let snapshot = runtime::block_on(engine.stored_snapshot(tables))?;
    await_commit(engine, &snapshot)?;
    let (level, mut throttle) = (snapshot.level(), BackgroundThrottle::taking_one_in(CORE_DIVISOR));
    let pause = (!is_urgent).then_some(|| throttle.give_way());
    let written = engine.common.checkpointer.write(folder, snapshot, pause);
    heap::release_free_pages();
    let size_bytes = written?;
    tracing::debug!("wrote a checkpoint of {size_bytes} bytes at level {level}");
    Ok((level, size_bytes))
}

fn await_commit(engine: &Handle, snapshot: &Store) -> Result<(), Unwritable> {
    for _ in 0..COMMIT_WAIT.0 {
        let is_committed = engine.common.checkpointer.is_committed(snapshot.level());
        if !engine.common.generations.current().is_same(snapshot.generation()) {
            return engine.common.generations.verdict(snapshot.generation(), snapshot.level()).map(drop);
        } else if is_committed {
            return Ok(());
        }
        thread::sleep(COMMIT_WAIT.1);
    }
    Err(Unwritable::Degraded)
}
