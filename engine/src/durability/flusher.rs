//! How a standalone server's writes become durable, and what happens when that fails.

use std::sync::Arc;

use dialbook_wal::{Folder, Log, NewFrame};

use super::{LogWriter, SegmentPreallocator};
use crate::common::Common;
use crate::txn::Journal;
use crate::{Error, Handle};

/// Flushes the queue when a shard requests it. The slower the disk, the larger the groups, up to a limit.
pub(crate) struct Flusher {
    writer: LogWriter,
    buffer: Journal,
}

impl Flusher {
    pub fn new(common: Arc<Common>, folder: Arc<dyn Folder>, log: Log) -> (Self, SegmentPreallocator) {
        let (writer, preallocator) = LogWriter::new(common, folder, log);
        (Self { writer, buffer: Journal::default() }, preallocator)
    }

    /// Returns when the engine stops.
    pub fn run(mut self, engine: &Handle) -> Result<(), Error> {
        let failure = loop {
            match self.flush() {
                Ok(true) => {}
                Ok(false) => return Ok(self.seal()?),
                Err(failure) => break failure,
            }
        };
        tracing::error!("{failure}; no write will be accepted until the server is restarted");
        self.give_up();
        let level = pollster::block_on(engine.spawn(0, async |shard| shard.roll_back().await))?;
        tracing::warn!("reads go on at level {level}");
        engine.common.commit.await_close();
        Err(failure.into())
    }

    /// Waits for a request, and makes one flush durable. False once the queue is closed and empty.
    pub fn flush(&mut self) -> Result<bool, dialbook_wal::Error> {
        let Some(batches) = self.writer.common.commit.take(&mut self.buffer) else { return Ok(false) };
        self.writer.append(NewFrame { records: self.buffer.records(), parts: &[self.buffer.bytes()] })?;
        self.writer.common.commit.finalise(self.writer.log.level());
        self.writer.common.acknowledge(self.writer.log.level(), batches, self.buffer.bytes().len());
        self.writer.common.listeners.publish(self.buffer.bytes());
        self.writer.order_next_segment();
        Ok(true)
    }

    pub fn seal(&mut self) -> Result<(), dialbook_wal::Error> {
        self.writer.seal()
    }

    /// After a failed flush: refuses all further writes.
    pub fn give_up(&mut self) {
        self.writer.give_up();
    }
}
