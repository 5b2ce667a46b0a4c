//! Writing the log, and what happens when that fails.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::mpsc::{self, Receiver, Sender};

use dialbook_wal::{Folder, Log, Segment, SegmentOrder};

use super::Keeper;
use crate::engine::Common;
use crate::txn::Journal;
use crate::{Error, Handle, Store};

/// Flushes whatever is queued when a shard calls for it. The slower the disk, the larger the groups.
pub(crate) struct Flusher {
    common: Arc<Common>,
    folder: Arc<dyn Folder>,
    log: Log,
    batch: Journal,
    spare_orders: Sender<SegmentOrder>,
    spares: Receiver<Segment>,
}

impl Flusher {
    pub fn new(common: Arc<Common>, folder: Arc<dyn Folder>, log: Log) -> (Self, Keeper) {
        let ((spare_orders, orders), (made, spares)) = (mpsc::channel(), mpsc::channel());
        common.room.prepared_bytes.store(log.prepared_bytes(), SeqCst);
        let keeper = Keeper::new(common.clone(), folder.clone(), orders, made);
        (Self { common, folder, log, batch: Journal::default(), spare_orders, spares }, keeper)
    }

    /// Returns when the engine stops, or earlier if not even reads can go on.
    pub fn run(mut self, engine: &Handle) -> Result<(), Error> {
        let failure = loop {
            match self.flush() {
                Ok(true) => {}
                Ok(false) => return Ok(self.seal()?),
                Err(failure) => break failure,
            }
        };
        tracing::error!("{failure}; no write will be accepted until the server is restarted");
        let durable = self.give_up()?;
        tracing::warn!("reads go on at level {}", durable.level());
        drop(pollster::block_on(engine.spawn(0, async |shard| shard.fall_back_to(durable).await))?);
        self.common.commit.await_close();
        Err(failure.into())
    }

    /// Waits for a call, and makes what is queued durable. False once the queue is closed and empty.
    pub fn flush(&mut self) -> Result<bool, dialbook_wal::Error> {
        let Common { commit, room, post, checkpointer, .. } = &*self.common;
        let Some(runs) = commit.take(&mut self.batch) else { return Ok(false) };
        if let Ok(spare) = self.spares.try_recv() {
            self.log.deliver_spare(spare);
            room.prepared_bytes.store(self.log.prepared_bytes(), SeqCst);
            room.spare_bytes.store(0, SeqCst);
        }
        let record_bytes = self.batch.bytes().len() as u64;
        let disk_bytes = self.log.append(self.batch.records(), self.batch.bytes())?;
        room.prepared_bytes.store(self.log.prepared_bytes(), SeqCst);
        room.unflushed_bytes.fetch_sub(record_bytes, SeqCst);
        commit.publish(self.log.level(), runs);
        post.announce_flush();

        checkpointer.note_flush(record_bytes, disk_bytes);
        if let Some(order) = self.log.order_spare() {
            self.spare_orders.send(order).expect("the keeper outlives the flusher");
        }
        Ok(true)
    }

    pub fn seal(&mut self) -> Result<(), dialbook_wal::Error> {
        self.log.seal()
    }

    /// After a failed flush: refuses all further writes, and reads back the store as it is on disk. Memory has the
    /// lost writes in it, and no record of what they replaced.
    pub fn give_up(&mut self) -> Result<Store, dialbook_wal::Error> {
        self.common.room.has_failed.store(true, SeqCst);
        if let Err(error) = self.log.withdraw_failed_frame() {
            tracing::warn!("{error}; the writes that failed may yet be found at the next start");
        }
        let mut store = Store::empty(self.common.schema.clone(), self.common.post.shards());
        let _files = self.common.checkpointer.keep_files();
        dialbook_wal::replay(&*self.folder, self.log.level(), &mut store)?;
        Ok(store)
    }
}
