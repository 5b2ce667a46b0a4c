//! A consistent copy of a folder that is in use.
//!
//! Checkpoints never change, and neither does the log up to a durable level. So the copy is those files, the last
//! segment cut at that level and sealed. They are all opened first, and an open file outlives its pruning.

use std::io::{self, Read};

use zerocopy::IntoBytes;

use super::label;
use crate::frame::{Header, Place};
use crate::inventory::{Inventory, checkpoint_name, number_in, segment_name};
use crate::log::BLOCK_BYTES;
use crate::storage::NamedFile;
use crate::{Error, Folder, Level, identity};

/// Opening the files starts again if a checkpoint ends meanwhile.
const MAX_ATTEMPTS: usize = 100;
const COPY_BYTES: usize = 256 << 10;
/// Keeps a copy to the server's own disk from putting much in the way of the log's next sync.
const SYNC_EVERY_BYTES: u64 = 1 << 20;

pub struct Backup {
    pub level: Level,
    /// The label is first and `identity` last, so a copy that stops anywhere is not taken for a whole one.
    pub parts: Vec<Part>,
}

impl Backup {
    /// Holds a file descriptor for each kept file.
    pub fn open(folder: &dyn Folder, durable_level: impl Fn() -> Level) -> Result<Self, Error> {
        for _ in 0..MAX_ATTEMPTS {
            // The level comes first: every segment that leads to it is then in the list.
            let (level, inventory) = (durable_level(), Inventory::take(folder)?);
            if inventory.checkpoints.last().is_some_and(|&newest| newest > level) {
                continue;
            }
            let parts = open_parts(folder, &inventory, level);
            let is_pruned = matches!(&parts, Err(Error::Io { cause, .. }) if cause.kind() == io::ErrorKind::NotFound);
            if !is_pruned && Inventory::take(folder)?.checkpoints == inventory.checkpoints {
                return Ok(Self { level, parts: parts? });
            }
        }
        Err(incomplete(folder, "its files go faster than they can be opened".into()))
    }
}

fn incomplete(folder: &dyn Folder, problem: String) -> Error {
    Error::Incomplete { path: folder.path().to_owned(), problem }
}

fn open_parts(folder: &dyn Folder, inventory: &Inventory, level: Level) -> Result<Vec<Part>, Error> {
    let (earlier, rest) = inventory.segments.split_at(inventory.segments_up_to(folder, level.saturating_sub(1))?);
    let &last = rest.first().ok_or_else(|| incomplete(folder, "it has no log segment".into()))?;
    let checkpoints = inventory.checkpoints.iter().map(|&level| checkpoint_name(level));
    let unchanging = checkpoints.chain(earlier.iter().map(|&number| segment_name(number)));

    let mut parts = vec![Part::new(label::NAME.into(), None, label::text(level).into())];
    for name in unchanging {
        parts.push(Part::whole(folder, name)?);
    }
    parts.extend([Part::last_segment(folder, last, level)?, Part::whole(folder, identity::NAME.into())?]);
    Ok(parts)
}

/// One file of a backup. Reading it gives its bytes.
pub struct Part {
    pub name: String,
    /// The file that the first bytes come from, and how many.
    head: Option<(NamedFile, u64)>,
    head_read_bytes: u64,
    tail: io::Cursor<Vec<u8>>,
}

impl Part {
    fn new(name: String, head: Option<(NamedFile, u64)>, tail: Vec<u8>) -> Self {
        Self { name, head, head_read_bytes: 0, tail: io::Cursor::new(tail) }
    }

    fn whole(folder: &dyn Folder, name: String) -> Result<Self, Error> {
        let file = NamedFile::open(folder, &name)?;
        let size_bytes = file.size()?;
        Ok(Self::new(name, Some((file, size_bytes)), Vec::new()))
    }

    fn last_segment(folder: &dyn Folder, number: u64, level: Level) -> Result<Self, Error> {
        let name = segment_name(number);
        let file = NamedFile::open(folder, &name)?;
        let (file_bytes, mut end, mut reached) = (file.size()?, 0, None);
        while reached != Some(level) {
            let header = Header::read(&file, file_bytes, Place::in_segment(number, end))?;
            let header = header.ok_or_else(|| file.damaged(end, format!("the log ends before level {level}")))?;
            end += header.frame_bytes().next_multiple_of(BLOCK_BYTES);
            reached = header.level().checked_add(header.records().into());
        }
        let mut seal = Header::new(Place::in_segment(number, end), level, 0, &[]).as_bytes().to_vec();
        seal.resize(BLOCK_BYTES as usize, 0);
        Ok(Self::new(name, Some((file, end)), seal))
    }

    pub fn size_bytes(&self) -> u64 {
        self.head.as_ref().map_or(0, |(_, size_bytes)| *size_bytes) + self.tail.get_ref().len() as u64
    }
}

impl Read for Part {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match &self.head {
            Some((file, size_bytes)) if self.head_read_bytes < *size_bytes => {
                let length = (size_bytes - self.head_read_bytes).min(buffer.len() as u64);
                file.read(&mut buffer[..length as usize], self.head_read_bytes).map_err(io::Error::other)?;
                self.head_read_bytes += length;
                Ok(length as usize)
            }
            _ => self.tail.read(buffer),
        }
    }
}

pub fn is_backup_file(name: &str) -> bool {
    [label::NAME, identity::NAME].contains(&name)
        || number_in(name, segment_name).or(number_in(name, checkpoint_name)).is_some()
}

/// Writes and syncs a part that has come from elsewhere. Its name is durable once the folder is synced.
pub fn store_part(folder: &dyn Folder, name: &str, size_bytes: u64, mut bytes: impl Read) -> Result<(), Error> {
    if !is_backup_file(name) {
        return Err(incomplete(folder, format!("it was sent {name:?}, which is no file of a backup")));
    }
    let (mut file, mut buffer) = (NamedFile::create(folder, name)?, vec![0; COPY_BYTES]);
    for offset in (0..size_bytes).step_by(COPY_BYTES) {
        let piece = &mut buffer[..(size_bytes - offset).min(COPY_BYTES as u64) as usize];
        bytes.read_exact(piece).map_err(|cause| Error::Io { action: "receive", path: name.into(), cause })?;
        file.write(piece, offset)?;
        if offset > 0 && offset % SYNC_EVERY_BYTES == 0 {
            file.sync()?;
        }
    }
    file.sync()
}
