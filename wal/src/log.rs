//! Appending to the log.

use std::mem;

use zerocopy::{FromZeros, IntoBytes};

use crate::frame::{HEADER_BYTES, Header, Place, WriteIntent};
use crate::inventory::{Inventory, clear, segment_name};
use crate::storage::{self, Block, NamedFile};
use crate::{Error, Folder, Identity, Level};

/// Every frame starts a block. No write touches a block that holds acknowledged records, so a write that power
/// cuts short can't take any with it.
pub(crate) const BLOCK_BYTES: u64 = size_of::<Block>() as u64;
/// The buffer of a larger write is freed once it is written.
const KEPT_BUFFER_BYTES: u64 = 4 << 20;

/// Zeros are written this many at a time, so that a flush never queues behind more.
const FILL_STEP_BYTES: u64 = 256 << 10;
/// Each sync of a growing file commits the file system's journal, which costs more than the step before it.
const FILL_SYNC_BYTES: u64 = 8 * FILL_STEP_BYTES;
/// Writing frames together takes this many syncs: one for the write intent, and one for the frames.
const SYNCS_TOGETHER: usize = 2;

// A seal takes one block with its write intent, and direct I/O writes only whole blocks.
const _: () = assert!(2 * HEADER_BYTES as u64 <= BLOCK_BYTES);
const _: () = assert!(FILL_STEP_BYTES.is_multiple_of(BLOCK_BYTES));

/// Where a frame is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Position {
    pub(crate) segment: u64,
    pub(crate) offset: u64,
}

/// A frame to be appended.
#[derive(Clone, Copy)]
pub struct NewFrame<'a> {
    pub records: u32,
    /// The payload is these, joined.
    pub parts: &'a [&'a [u8]],
}

impl NewFrame<'_> {
    const SEAL: Self = Self { records: 0, parts: &[] };

    pub fn payload_bytes(&self) -> usize {
        self.parts.iter().map(|part| part.len()).sum()
    }

    /// With its header and padding.
    pub fn disk_bytes(&self) -> u64 {
        ((HEADER_BYTES + self.payload_bytes()) as u64).next_multiple_of(BLOCK_BYTES)
    }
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
            let end = self.size_bytes.min(offset + FILL_STEP_BYTES);
            file.write(&zeros.as_bytes()[..(end - offset) as usize], offset)?;
            if end == self.size_bytes || end.is_multiple_of(FILL_SYNC_BYTES) { file.sync() } else { Ok(()) }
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

/// The writing end of the log. Each write is synced before the next, which is what lets recovery tell a torn
/// tail from damage.
pub struct Log {
    segment: Segment,
    offset: u64,
    spare: Spare,
    level: Level,
    /// The frames of the next write, and how many records they have.
    staged: Vec<Block>,
    staged_records: u64,
    is_poisoned: bool,
}

impl Log {
    /// Starts segment `number` with an empty frame (see [`Self::seal`]).
    pub(crate) fn start(folder: &dyn Folder, number: u64, level: Level) -> Result<Self, Error> {
        let segment = SegmentOrder { number, size_bytes: 0 }.fulfil(folder)?;
        let mut log = Self {
            segment,
            offset: 0,
            spare: Spare::Unordered,
            level,
            staged: Vec::new(),
            staged_records: 0,
            is_poisoned: false,
        };
        log.seal()?;
        Ok(log)
    }

    /// The level that is durable.
    pub fn level(&self) -> Level {
        self.level
    }

    /// Writes `records` records as one frame, and syncs it.
    ///
    /// After one failure every call fails: nobody knows what a failed sync has left on the disk.
    pub fn append(&mut self, records: u32, payload: &[u8]) -> Result<Position, Error> {
        self.append_frame(NewFrame { records, parts: &[payload] })
    }

    /// The same for a payload in parts.
    pub fn append_frame(&mut self, frame: NewFrame<'_>) -> Result<Position, Error> {
        self.rotate_unless_space_for(frame.disk_bytes());
        let position = self.stage(frame);
        self.write_staged()?;
        Ok(position)
    }

    /// Makes any number of frames durable with at most two syncs. A crash meanwhile keeps some of the first.
    ///
    /// The disk may keep a later frame of a write and lose an earlier one, which recovery would take for damage. So a
    /// write intent goes ahead of them.
    pub fn append_frames(&mut self, frames: &[NewFrame<'_>]) -> Result<Vec<Position>, Error> {
        if frames.len() <= SYNCS_TOGETHER {
            return frames.iter().map(|&frame| self.append_frame(frame)).collect();
        }
        assert!(frames.iter().all(|frame| frame.payload_bytes() > 0), "a seal is a write of its own");
        let size_bytes = BLOCK_BYTES + frames.iter().map(NewFrame::disk_bytes).sum::<u64>();
        self.rotate_unless_space_for(size_bytes);
        let seal = self.stage(NewFrame::SEAL);
        let intent = WriteIntent { end: seal.offset + size_bytes };
        let intent = intent.encode(Place::of_write_intent(seal.segment, seal.offset));
        self.staged.as_mut_bytes()[HEADER_BYTES..2 * HEADER_BYTES].copy_from_slice(intent.as_bytes());
        self.write_staged()?;
        let positions = frames.iter().map(|&frame| self.stage(frame)).collect();
        self.write_staged()?;
        Ok(positions)
    }

    /// Adds a frame to the next write.
    fn stage(&mut self, frame: NewFrame<'_>) -> Position {
        let start = self.staged.as_bytes().len();
        let position = Position { segment: self.segment.order.number, offset: self.offset + start as u64 };
        debug_assert!(position.offset.is_multiple_of(BLOCK_BYTES), "every frame starts a block");
        self.staged.resize(self.staged.len() + (frame.disk_bytes() / BLOCK_BYTES) as usize, Block::new_zeroed());
        let (head, body) = self.staged.as_mut_bytes()[start..].split_at_mut(HEADER_BYTES);
        let mut payload_bytes = 0;
        for part in frame.parts {
            body[payload_bytes..][..part.len()].copy_from_slice(part);
            payload_bytes += part.len();
        }
        let (place, level) = (Place::in_segment(position.segment, position.offset), self.level + self.staged_records);
        head.copy_from_slice(Header::new(place, level, frame.records, &body[..payload_bytes]).as_bytes());
        self.staged_records += u64::from(frame.records);
        position
    }

    fn write_staged(&mut self) -> Result<(), Error> {
        let (mut staged, records) = (mem::take(&mut self.staged), mem::take(&mut self.staged_records));
        if mem::replace(&mut self.is_poisoned, true) {
            return Err(Error::Poisoned);
        }
        self.segment.file.write(staged.as_bytes(), self.offset)?;
        self.segment.file.sync()?;
        let size_bytes = staged.as_bytes().len() as u64;
        if size_bytes <= KEPT_BUFFER_BYTES {
            staged.clear();
            self.staged = staged;
        }
        self.offset += size_bytes;
        self.level += records;
        self.is_poisoned = false;
        Ok(())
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
        self.append_frame(NewFrame::SEAL).map(drop)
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

    /// The largest write that would not make a file grow.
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
    fn rotate_unless_space_for(&mut self, write_bytes: u64) {
        if !self.is_poisoned
            && self.offset + write_bytes > self.segment.size_bytes()
            && matches!(self.spare, Spare::Ready(_))
            && let Spare::Ready(spare) = mem::replace(&mut self.spare, Spare::Unordered)
        {
            (self.segment, self.offset) = (spare, 0);
        }
    }
}
