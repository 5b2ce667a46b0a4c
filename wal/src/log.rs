//! Appending to the log.

use std::mem;

use zerocopy::{FromZeros, IntoBytes};

use crate::frame::{Header, Place};
use crate::inventory::segment_name;
use crate::storage::{self, Block, NamedFile};
use crate::{Error, Folder, Level};

/// Every frame starts a block. No write touches a block that holds acknowledged records, so a write that power
/// cuts short can't take any with it.
pub(crate) const BLOCK_BYTES: u64 = size_of::<Block>() as u64;

/// Small, so that a server is ready at once. Each later segment is twice the one before.
const FIRST_SEGMENT_BYTES: u64 = 256 << 10;
const MAX_SEGMENT_BYTES: u64 = 16 << 20;
/// Zeros are synced this many at a time, so that a flush never queues behind more.
const FILL_STEP_BYTES: usize = 256 << 10;

/// A segment to be made ahead of need, off the path of requests.
#[derive(Clone, Copy, Debug)]
pub struct SegmentOrder {
    number: u64,
    size_bytes: u64,
}

impl SegmentOrder {
    /// Makes the file and fills it with zeros: overwriting syncs in about half the time of appending, because the
    /// file system has nothing of its own to record.
    pub fn fulfil(self, folder: &dyn Folder) -> Result<Segment, Error> {
        let mut file = NamedFile::create_for_blocks(folder, &segment_name(self.number))?;
        let zeros = vec![Block::new_zeroed(); FILL_STEP_BYTES / size_of::<Block>()];
        for offset in (0..self.size_bytes).step_by(FILL_STEP_BYTES) {
            file.write(zeros.as_bytes(), offset)?;
            file.sync()?;
        }
        storage::sync(folder)?;
        Ok(Segment { order: self, file })
    }
}

pub struct Segment {
    order: SegmentOrder,
    file: NamedFile,
}

enum Spare {
    Unordered,
    Ordered,
    Ready(Segment),
}

/// The writing end of the log. One frame is written and synced at a time, which is what lets recovery tell a torn
/// tail from damage.
pub struct Log {
    segment: Segment,
    offset: u64,
    spare: Spare,
    level: Level,
    frame: Vec<Block>,
    is_poisoned: bool,
}

impl Log {
    /// Starts segment `number` with a seal.
    pub(crate) fn start(folder: &dyn Folder, number: u64, level: Level) -> Result<Self, Error> {
        let segment = SegmentOrder { number, size_bytes: FIRST_SEGMENT_BYTES }.fulfil(folder)?;
        let mut log =
            Self { segment, offset: 0, spare: Spare::Unordered, level, frame: Vec::new(), is_poisoned: false };
        log.seal()?;
        Ok(log)
    }

    /// The level that is durable.
    pub fn level(&self) -> Level {
        self.level
    }

    /// Writes `records` records as one frame, syncs it, and returns the bytes that it took on disk.
    ///
    /// After one failure every call fails: nobody knows what a failed sync has left on the disk.
    pub fn append(&mut self, records: u32, payload: &[u8]) -> Result<u64, Error> {
        if mem::replace(&mut self.is_poisoned, true) {
            return Err(Error::Poisoned);
        }
        self.rotate_if_due();
        let header =
            Header::new(Place::in_segment(self.segment.order.number, self.offset), self.level, records, payload);
        let size_bytes = header.frame_bytes().next_multiple_of(BLOCK_BYTES);
        self.frame.clear();
        self.frame.resize((size_bytes / BLOCK_BYTES) as usize, Block::new_zeroed());
        let (head, body) = self.frame.as_mut_bytes().split_at_mut(size_of_val(&header));
        head.copy_from_slice(header.as_bytes());
        body[..payload.len()].copy_from_slice(payload);
        self.segment.file.write(self.frame.as_bytes(), self.offset)?;
        self.segment.file.sync()?;
        self.offset += size_bytes;
        self.level += u64::from(records);
        self.is_poisoned = false;
        Ok(size_bytes)
    }

    /// Appends an empty frame. It proves that the frame before it was whole, so that damage to that one is refused
    /// and not cut off as torn.
    pub fn seal(&mut self) -> Result<(), Error> {
        self.append(0, &[]).map(drop)
    }

    /// Asks, once, for the next segment when this one is a quarter full.
    pub fn order_spare(&mut self) -> Option<SegmentOrder> {
        let SegmentOrder { number, size_bytes } = self.segment.order;
        (matches!(self.spare, Spare::Unordered) && self.offset >= size_bytes / 4).then(|| {
            self.spare = Spare::Ordered;
            SegmentOrder { number: number + 1, size_bytes: (2 * size_bytes).min(MAX_SEGMENT_BYTES) }
        })
    }

    pub fn deliver_spare(&mut self, spare: Segment) {
        assert_eq!(spare.order.number, self.segment.order.number + 1, "the spare is the one ordered");
        self.spare = Spare::Ready(spare);
    }

    /// A flush never waits for a spare. Until one is ready, the full segment grows.
    fn rotate_if_due(&mut self) {
        if self.offset >= self.segment.order.size_bytes
            && matches!(self.spare, Spare::Ready(_))
            && let Spare::Ready(spare) = mem::replace(&mut self.spare, Spare::Unordered)
        {
            (self.segment, self.offset) = (spare, 0);
        }
    }
}
