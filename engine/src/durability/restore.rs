//! Rebuilding the store from a checkpoint and the log.

use dialbook_wal::{CheckpointReader, Error, FrameRecords, Malformed, Restore};

use super::image::Loader;
use crate::txn::journal;
use crate::{Level, Store};

impl Restore for Store {
    fn load(&mut self, checkpoint: &CheckpointReader) -> Result<(), Error> {
        let mut loader = Loader::new(self.clone());
        checkpoint.read(|chunk| match checkpoint.level() {
            0 => Err(Malformed("it holds records, and level 0 has none")),
            _ => loader.load(chunk),
        })?;
        *self = Self { level: checkpoint.level(), ..loader.finish() };
        Ok(())
    }

    fn replay(&mut self, batch: &FrameRecords<'_>) -> Result<(), Malformed> {
        self.apply(&journal::checked_effects(batch, self.level, &self.schema)?);
        self.level = (batch.level + Level::from(batch.records)).min(batch.up_to);
        Ok(())
    }
}

/// A store that takes no record beyond a level.
pub(crate) struct UpTo<'a>(pub Level, pub &'a mut Store);

impl Restore for UpTo<'_> {
    fn load(&mut self, checkpoint: &CheckpointReader) -> Result<(), Error> {
        self.1.load(checkpoint)
    }

    fn replay(&mut self, batch: &FrameRecords<'_>) -> Result<(), Malformed> {
        self.1.replay(&FrameRecords { up_to: batch.up_to.min(self.0), ..*batch })
    }
}
