//! Appending to the log.

use std::mem;

use zerocopy::{FromZeros, IntoBytes};

use crate::frame::{HEADER_BYTES, Header, Place};
use crate::inventory::{Inventory, clear, segment_name};
use crate::storage::{self, Block, NamedFile};
use crate::{Error, Folder, Identity, Level};

/// Every frame starts a block. No write touches a block that holds acknowledged records, so a write that power
/// cuts short can't take any with it.
pub(crate) const BLOCK_BYTES: u64 = size_of::<Block>() as u64;
/// The buffer of a larger frame is freed once it is written.
const KEPT_FRAME_BYTES: u64 = 4 << 20;

/// Zeros are synced this many at a time, so that a flush never queues behind more.
const FILL_STEP_BYTES: u64 = 256 << 10;

// A seal takes one block, and direct I/O writes only whole blocks.
const _: () = assert!(HEADER_BYTES as u64 <= BLOCK_BYTES);
const _: () = assert!(FILL_STEP_BYTES.is_multiple_of(BLOCK_BYTES));

/// Where a frame is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Position {
    pub(crate) segment: u64,
    pub(crate) offset: u64,
}

/// A request to preallocate a segment, which is carried out off the request path.
#[derive(Clone, Copy, Debug)]
pub struct SegmentOrder {
    number: u64,
    size_bytes: u64,
}

impl SegmentOrder {
    /// Makes the file and fills it with zeros: overwriting syncs in about half the time of appending, because the
    /// file system has nothing of its own to record.
    ///
    /// A segment takes no more than a quarter of the free space, unless it is of the smallest size.
    pub fn fulfil(self, folder: &dyn Folder) -> Result<Segment, Error> {
        let affordable = (folder.free_bytes() / 4 / BLOCK_BYTES * BLOCK_BYTES).min(self.size_bytes);
        let (smallest, largest) = folder.segment_bytes().into_inner();
        let (order, name) =
            (Self { size_bytes: affordable.clamp(smallest, largest), ..self }, segment_name(self.number));
        let mut file = NamedFile::create_for_blocks(folder, &name)?;
        // A part of a segment is of no use, and may be what has filled the disk.
        order.fill(&mut file).and_then(|()| storage::sync(folder)).inspect_err(|_| _ = folder.remove(&name))?;
        Ok(Segment { order, file })
    }

    /// The fallback after this order has failed.
    pub fn smallest(self) -> Self {
        Self { size_bytes: 0, ..self }
    }

    fn fill(self, file: &mut NamedFile) -> Result<(), Error> {
        let zeros = vec![Block::new_zeroed(); (FILL_STEP_BYTES.min(self.size_bytes) / BLOCK_BYTES) as usize];
        (0..self.size_bytes).step_by(FILL_STEP_BYTES as usize).try_for_each(|offset| {
            file.write(&zeros.as_bytes()[..FILL_STEP_BYTES.min(self.size_bytes - offset) as usize], offset)?;
            file.sync()
        })
    }
}

pub struct Segment {
    order: SegmentOrder,
    file: NamedFile,
}

impl Segment {
    pub fn size_bytes(&self) -> u64 {
        self.order.size_bytes
    }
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
    /// Starts segment `number` with an empty frame (see [`Self::seal`]).
    pub(crate) fn start(folder: &dyn Folder, number: u64, level: Level) -> Result<Self, Error> {
        let segment = SegmentOrder { number, size_bytes: 0 }.fulfil(folder)?;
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
        self.append_parts(records, &[payload]).map(|(_, size_bytes)| size_bytes)
    }

    /// The same for a payload in parts, and also tells where the frame is.
    pub fn append_parts(&mut self, records: u32, parts: &[&[u8]]) -> Result<(Position, u64), Error> {
        if mem::replace(&mut self.is_poisoned, true) {
            return Err(Error::Poisoned);
        }
        let payload_bytes: usize = parts.iter().map(|part| part.len()).sum();
        self.rotate_unless_space_for((HEADER_BYTES + payload_bytes) as u64);
        debug_assert!(self.offset.is_multiple_of(BLOCK_BYTES), "every frame starts a block");
        let position = Position { segment: self.segment.order.number, offset: self.offset };
        let size_bytes = ((HEADER_BYTES + payload_bytes) as u64).next_multiple_of(BLOCK_BYTES);
        self.frame.resize((size_bytes / BLOCK_BYTES) as usize, Block::new_zeroed());
        let (head, body) = self.frame.as_mut_bytes().split_at_mut(HEADER_BYTES);
        let padding = parts.iter().fold(&mut *body, |rest, part| {
            let (filled, rest) = rest.split_at_mut(part.len());
            filled.copy_from_slice(part);
            rest
        });
        padding.fill(0);
        let place = Place::in_segment(position.segment, position.offset);
        head.copy_from_slice(Header::new(place, self.level, records, &body[..payload_bytes]).as_bytes());
        self.segment.file.write(self.frame.as_bytes(), self.offset)?;
        self.segment.file.sync()?;
        if size_bytes > KEPT_FRAME_BYTES {
            self.frame = Vec::new();
        }
        self.offset += size_bytes;
        self.level += u64::from(records);
        self.is_poisoned = false;
        Ok((position, size_bytes))
    }

    /// Removes the frame at `position`, which starts at `level`, and all after it. A crash meanwhile leaves a log that
    /// ends somewhere in between.
    pub fn truncate_from(&mut self, folder: &dyn Folder, position: Position, level: Level) -> Result<(), Error> {
        if mem::replace(&mut self.is_poisoned, true) {
            return Err(Error::Poisoned);
        }
        let written = position.segment + 1..=self.segment.order.number;
        for &number in Inventory::take(folder)?.segments.iter().rev().filter(|number| written.contains(number)) {
            storage::remove(folder, &segment_name(number))?;
            storage::sync(folder)?;
        }
        let mut file = NamedFile::open(folder, &segment_name(position.segment))?;
        file.truncate(position.offset)?;
        file.sync()?;
        self.start_again(folder, level)
    }

    /// [Clears](clear) the folder, and starts the log of another store at `level`.
    pub fn start_over(&mut self, folder: &dyn Folder, identity: Identity, level: Level) -> Result<(), Error> {
        if mem::replace(&mut self.is_poisoned, true) {
            return Err(Error::Poisoned);
        }
        clear(folder)?;
        self.start_again(folder, level)?;
        identity.write(folder)
    }

    /// Skips a number, which a spare that is still being made may have.
    fn start_again(&mut self, folder: &dyn Folder, level: Level) -> Result<(), Error> {
        *self = Self::start(folder, self.segment.order.number + 2, level)?;
        Ok(())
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
            SegmentOrder { number: number + 1, size_bytes: 2 * size_bytes }
        })
    }

    /// Accepts a preallocated segment. One that was ordered before the log was truncated stays unused.
    pub fn deliver_spare(&mut self, spare: Segment) {
        if spare.order.number == self.segment.order.number + 1 {
            self.spare = Spare::Ready(spare);
        }
    }

    /// The largest frame that would not make a file grow.
    pub fn prepared_bytes(&self) -> u64 {
        let spare_bytes = if let Spare::Ready(spare) = &self.spare { spare.size_bytes() } else { 0 };
        self.segment.size_bytes().saturating_sub(self.offset).max(spare_bytes)
    }

    /// After a failed append, tries to make sure that no recovery finds its frame.
    pub fn withdraw_failed_frame(&mut self) -> Result<(), Error> {
        self.segment.file.truncate(self.offset)?;
        self.segment.file.sync()
    }

    /// A flush never waits for a spare. Until one is ready, the full segment grows.
    fn rotate_unless_space_for(&mut self, frame_bytes: u64) {
        if self.offset + frame_bytes > self.segment.size_bytes()
            && matches!(self.spare, Spare::Ready(_))
            && let Spare::Ready(spare) = mem::replace(&mut self.spare, Spare::Unordered)
        {
            (self.segment, self.offset) = (spare, 0);
        }
    }
}
