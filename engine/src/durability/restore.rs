//! Rebuilding the store from a checkpoint and the log.

use dialbook_wal::{CheckpointReader, Error, FrameRecords, Malformed, Restore};

use super::image::Loader;
use crate::txn::journal::{self, Item};
use crate::{Level, Store};

pub(super) const UNKNOWN_TABLE: Malformed = Malformed("it holds a kind of record that only a newer dialbook knows");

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
        let (mut level, mut effects, mut is_open) = (batch.level, Vec::new(), false);
        for item in journal::items(batch.payload) {
            match item? {
                Item::EndOfRecord => (level, is_open) = (level + 1, false),
                Item::Effect(key, value) => {
                    self.schema.find(key.table).ok_or(UNKNOWN_TABLE)?;
                    if value.is_some_and(|value| !self.schema.admits(key, value)) {
                        return Err(Malformed("a record does not decode"));
                    }
                    effects.extend((self.level..batch.up_to).contains(&level).then_some((key, value)));
                    is_open = true;
                }
            }
        }
        if is_open || level != batch.level + Level::from(batch.records) {
            return Err(Malformed("a frame does not hold the records that its header counts"));
        }
        self.apply(&effects);
        self.level = level.min(batch.up_to);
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
