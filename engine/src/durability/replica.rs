//! An engine whose log belongs to a cluster.
//!
//! On the active server, procedures write to memory as on a standalone one. The cluster takes their records as
//! proposals, and reports when each is durable. On a standby, procedures can't write, and committed records are applied
//! to memory.

use std::future::poll_fn;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use dialbook_wal::{CheckpointWriter, Folder, FrameRecords, Identity, Malformed, Restore};
use futures_channel::oneshot;
use parking_lot::Mutex;

use super::image::{self, Loader};
use super::{LogWriter, heap};
use crate::common::Common;
use crate::runtime::{self, BootInstant};
use crate::txn::Journal;
use crate::{Change, Error, Handle, Level, Store, Unready, Unwritable};

/// Transactions that have run here, and that are nowhere on disk yet.
pub struct Proposal {
    /// The level before the first.
    pub level: Level,
    pub records: u32,
    pub bytes: Vec<u8>,
    pub ack_token: AckToken,
}

/// Identifies a proposal to [`Replica::acknowledge`].
pub struct AckToken {
    pub level: Level,
    batches: u32,
    bytes: usize,
}

/// Starts as a standby. The caller must not overlap changes between active and standby.
pub struct Replica {
    pub engine: Handle,
    pub folder: Arc<dyn Folder>,
    outcome: Mutex<Option<oneshot::Sender<Result<(), Error>>>>,
}

impl Replica {
    pub(crate) fn new(engine: Handle, folder: Arc<dyn Folder>, outcome: oneshot::Sender<Result<(), Error>>) -> Self {
        engine.common.generations.set_write_restriction(Some(Unwritable::Standby));
        engine.common.checkpointer.note_committed(engine.durable_level());
        Self { engine, folder, outcome: Mutex::new(Some(outcome)) }
    }

    fn common(&self) -> &Common {
        &self.engine.common
    }

    /// Runs `work` with every shard locked, and so between transactions.
    async fn with_all_shards<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Common, &mut Store) -> T + Send + 'static,
    ) -> Result<T, Error> {
        self.engine.spawn(0, async |shard| shard.with_all_shards(|store| work(&shard.common, store)).await).await
    }

    /// Applies committed records to a standby.
    pub async fn apply(&self, batches: Vec<(Level, u32, impl AsRef<[u8]> + Send + 'static)>) -> Result<(), Error> {
        let applying = self.engine.spawn(0, async move |shard| {
            for (level, records, bytes) in &batches {
                let (level, records, payload) = (*level, *records, bytes.as_ref());
                let turn = shard.common.snapshot_turn.lock().await;
                shard
                    .apply_committed(&FrameRecords { level, records, payload, up_to: level + Level::from(records) })
                    .await?;
                drop(turn);
                // Many entries may come at once, and lookups must not wait for them all.
                if batches.len() > 1 {
                    runtime::yield_now().await;
                }
            }
            Ok::<_, Malformed>(batches)
        });
        applying.await??.iter().for_each(|(level, records, bytes)| self.committed(level + u64::from(*records), bytes));
        Ok(())
    }

    /// Says that no election can undo these records, which lead to `level` and are in memory.
    pub fn committed(&self, level: Level, records: impl AsRef<[u8]>) {
        self.common().checkpointer.note_committed(level);
        self.common().commit.finalise(level);
        self.common().mailboxes.notify_disk_waiters();
        self.common().listeners.publish(records.as_ref());
    }

    /// Makes a standby active, with a lease that has yet to be [set](Self::set_lease). It accepts writes unless a
    /// restriction is given.
    pub async fn activate(&self, restriction: Option<Unwritable>) -> Result<(), Error> {
        self.with_all_shards(move |common, store| {
            // A standby does not keep them up to date.
            common.commit.targets.recount(store);
            common.generations.set_unready(None);
            common.generations.end(store.level, Unwritable::Unconfirmed);
            common.generations.set_lease(Some(BootInstant::now()));
            common.generations.set_write_restriction(restriction);
        })
        .await
    }

    /// Replies are held back after `lease`, since another server may by then be active. `None` is for ever.
    pub fn set_lease(&self, lease: Option<BootInstant>) {
        if self.common().generations.set_lease(lease) {
            self.common().mailboxes.notify_disk_waiters();
        }
    }

    /// While there is a cause, a standby answers nothing from its data. [`Self::activate`] clears it.
    pub fn set_unready(&self, why: Option<Unready>) {
        self.common().generations.set_unready(why);
    }

    /// Refuses writes as [`Unwritable::Standby`] or [`Unwritable::Degraded`].
    pub fn refuse_writes(&self, why: Unwritable) {
        self.common().generations.set_write_restriction(Some(why));
    }

    /// After [`Self::refuse_writes`], the level of the last write.
    pub async fn last_level(&self) -> Result<Level, Error> {
        self.with_all_shards(|_, store| store.level).await
    }

    /// After [`Self::refuse_writes`], ends the generation and undoes the writes that are not [committed](Self::committed).
    /// Returns the level that is left. A server that is not a standby then needs a new [lease](Self::set_lease).
    pub async fn step_down(&self) -> Result<Level, Error> {
        self.engine.spawn(0, async |shard| shard.roll_back().await).await
    }

    /// Waits until a shard requests a flush. Dropping the future loses nothing.
    pub async fn next_proposal(&self) -> Proposal {
        let mut buffer = Journal::default();
        let (level, batches) = poll_fn(|context| self.common().commit.poll_take(context, &mut buffer)).await;
        let (records, bytes) = (buffer.records(), buffer.into_bytes());
        let ack_token = AckToken { level, batches, bytes: bytes.len() };
        Proposal { level: level - Level::from(records), records, bytes, ack_token }
    }

    /// Releases the replies that waited for a proposal.
    pub fn acknowledge(&self, AckToken { level, batches, bytes }: AckToken) {
        self.common().acknowledge(level, batches, bytes);
    }

    pub fn has_space_for(&self, bytes: usize) -> bool {
        self.common().log_space.allowance(1) > bytes
    }

    /// The level of the last checkpoint that was written since the start, or loaded at it.
    pub fn checkpoint_level(&self) -> Level {
        self.common().checkpointer.newest_level()
    }

    /// Drops the files that checkpoints have replaced, but no frame that leads to `level` or beyond. False if the
    /// folder is being read.
    pub fn prune(&self, level: Level) -> Result<bool, Error> {
        let Some(_files) = self.common().checkpointer.try_keep_files() else { return Ok(false) };
        dialbook_wal::prune_below(&*self.folder, level)?;
        Ok(true)
    }

    /// Starts loading a checkpoint from another server.
    pub fn incoming(&self, level: Level) -> IncomingCheckpoint {
        IncomingCheckpoint { loader: Loader::new(self.common().empty_store()), level }
    }

    /// Writes `store` as a checkpoint, and then has `switch` make it the folder's only one. It waits for the disk.
    pub fn write_replacement<E: From<dialbook_wal::Error>>(
        &self,
        store: &Store,
        switch: impl FnOnce(Replacement<'_>) -> Result<(), E>,
    ) -> Result<(), E> {
        let _turn = self.common().checkpointer.lock_writer();
        let mut checkpoint = CheckpointWriter::create(&*self.folder, store.level)?;
        image::write(store.clone(), |chunk| checkpoint.append(chunk))?;
        let files = self.common().checkpointer.keep_files();
        switch(Replacement { checkpoint, level: store.level })?;
        drop(files);
        // The writer lock is still held, so that no checkpoint is taken of the store that is being replaced.
        let store = store.clone();
        let replaced = runtime::block_on(self.with_all_shards(|common, old| {
            let replaced = std::mem::replace(old, store);
            common.end_generation(old);
            common.checkpointer.note_committed(old.level);
            replaced
        }));
        drop(replaced);
        heap::release_free_pages();
        self.common().listeners.notify([Change::Everything]);
        Ok(())
    }

    /// Ends the cluster's use of the log. An error is the engine's [failure](crate::Engine::failure).
    pub fn finish(&self, outcome: Result<(), Error>) {
        self.outcome.lock().take().into_iter().zip([outcome]).for_each(|(to, outcome)| _ = to.send(outcome));
    }
}

/// A checkpoint that is being received from another server.
pub struct IncomingCheckpoint {
    loader: Loader,
    level: Level,
}

impl IncomingCheckpoint {
    pub fn load(&mut self, chunk: &[u8]) -> Result<(), Malformed> {
        self.loader.load(chunk)
    }

    /// Replays the rest of the frame that the checkpoint's level falls in.
    pub fn finish(self, level: Level, records: u32, payload: &[u8]) -> Result<Store, Malformed> {
        let up_to = level.saturating_add(Level::from(records));
        if !(level..=up_to).contains(&self.level) {
            return Err(Malformed("the checkpoint and its batch don't meet"));
        }
        let mut store = Store { level: self.level, ..self.loader.finish() };
        store.replay(&FrameRecords { level, records, payload, up_to })?;
        Ok(store)
    }
}

/// A checkpoint that is written but not yet published.
pub struct Replacement<'a> {
    checkpoint: CheckpointWriter<'a>,
    level: Level,
}

impl Replacement<'_> {
    /// Removes all data from the folder, and leaves the checkpoint and a log with one frame, which has only `note`. A
    /// crash meanwhile leaves a folder that has to be [cleared](dialbook_wal::clear).
    pub fn switch(
        self,
        writer: &mut LogWriter,
        identity: Identity,
        note: &[u8],
    ) -> Result<dialbook_wal::Position, dialbook_wal::Error> {
        writer.log.start_over(&*writer.folder, identity, self.level)?;
        writer.report_space();
        if self.level > 0 {
            self.checkpoint.publish()?;
        }
        writer.common.created_s.store(identity.created_s, SeqCst);
        writer.common.checkpointer.note_newest(self.level);
        writer.append_noted(note, 0, &[])
    }
}
