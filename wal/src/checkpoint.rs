//! Checkpoint files: a sequence of chunks that ends with an empty one.

use zerocopy::IntoBytes;

use crate::frame::{self, HEADER_BYTES, Header, Place};
use crate::inventory::{CHECKPOINT_DRAFT, checkpoint_name};
use crate::storage::{self, NamedFile};
use crate::{Error, Folder, Level, Malformed};

/// A sync of the log waits behind the disk's other writes, so a checkpoint keeps few outstanding.
const SYNC_EVERY_BYTES: u64 = 256 << 10;

pub struct CheckpointWriter<'a> {
    folder: &'a dyn Folder,
    file: NamedFile,
    level: Level,
    written_bytes: u64,
    synced_bytes: u64,
}

impl<'a> CheckpointWriter<'a> {
    pub fn create(folder: &'a dyn Folder, level: Level) -> Result<Self, Error> {
        let file = NamedFile::create(folder, CHECKPOINT_DRAFT)?;
        Ok(Self { folder, file, level, written_bytes: 0, synced_bytes: 0 })
    }

    pub fn append(&mut self, chunk: &[u8]) -> Result<(), Error> {
        assert!(!chunk.is_empty(), "an empty chunk would end the file");
        self.write_frame(chunk)?;
        if self.written_bytes - self.synced_bytes >= SYNC_EVERY_BYTES {
            self.synced_bytes = self.written_bytes;
            self.file.sync()?;
        }
        Ok(())
    }

    /// Gives the file its name, and returns its size. The log must be durable up to the checkpoint's level.
    pub fn publish(mut self) -> Result<u64, Error> {
        self.write_frame(&[])?;
        self.file.sync()?;
        storage::rename(self.folder, CHECKPOINT_DRAFT, &checkpoint_name(self.level))?;
        Ok(self.written_bytes)
    }

    fn write_frame(&mut self, chunk: &[u8]) -> Result<(), Error> {
        let header = Header::new(Place::in_checkpoint(self.level, self.written_bytes), self.level, 0, chunk);
        self.file.write(header.as_bytes(), self.written_bytes)?;
        self.file.write(chunk, self.written_bytes + HEADER_BYTES as u64)?;
        self.written_bytes += header.frame_bytes();
        Ok(())
    }
}

impl Drop for CheckpointWriter<'_> {
    /// An abandoned draft may be what filled the disk. After `publish` there is none, and failing to remove one
    /// costs only space until the next checkpoint or start.
    fn drop(&mut self) {
        _ = self.folder.remove(CHECKPOINT_DRAFT);
    }
}

pub struct CheckpointReader {
    file: NamedFile,
    level: Level,
    file_bytes: u64,
}

impl CheckpointReader {
    pub fn open(folder: &dyn Folder, level: Level) -> Result<Self, Error> {
        let file = NamedFile::open(folder, &checkpoint_name(level))?;
        Ok(Self { file_bytes: file.size()?, file, level })
    }

    pub fn level(&self) -> Level {
        self.level
    }

    pub fn file_bytes(&self) -> u64 {
        self.file_bytes
    }

    /// Shows `load` each chunk in turn, once its checksum has passed.
    pub fn read(&self, mut load: impl FnMut(&[u8]) -> Result<(), Malformed>) -> Result<(), Error> {
        let (mut offset, mut chunk) = (0, Vec::new());
        loop {
            let header =
                frame::read(&self.file, self.file_bytes, Place::in_checkpoint(self.level, offset), &mut chunk)?
                    .ok_or_else(|| self.file.damaged(offset, "a frame is cut short or fails its checksum"))?;
            if chunk.is_empty() {
                return Ok(());
            }
            load(&chunk).map_err(|problem| self.file.damaged(offset, problem))?;
            offset += header.frame_bytes();
        }
    }
}
