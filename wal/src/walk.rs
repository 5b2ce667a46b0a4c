//! Reading a segment's frames one by one, and going on past damage.

use crate::frame::{self, Place, WriteIntent};
use crate::inventory::{Inventory, segment_name};
use crate::log::BLOCK_BYTES;
use crate::storage::NamedFile;
use crate::tail::{ONCE_WHOLE, Tail};
use crate::{Error, Folder, FrameRecords, Level, Malformed, Position};

pub(crate) enum Step<'a> {
    Frame(FrameRecords<'a>),
    /// The next step is the sound frame beyond it.
    Damage(Error),
    /// Whether anything but zeros follows the last sound frame.
    End {
        is_torn: bool,
    },
}

pub(crate) struct Walk {
    pub file: NamedFile,
    file_bytes: u64,
    pub segment: u64,
    /// Where the last step was.
    pub offset: u64,
    next_offset: u64,
    /// Where the last write of several frames ends, or zero.
    intent_end: u64,
    payload: Vec<u8>,
}

impl Walk {
    pub fn open(folder: &dyn Folder, segment: u64) -> Result<Self, Error> {
        let file = NamedFile::open(folder, &segment_name(segment))?;
        Ok(Self {
            file_bytes: file.size()?,
            file,
            segment,
            offset: 0,
            next_offset: 0,
            intent_end: 0,
            payload: Vec::new(),
        })
    }

    pub fn step(&mut self) -> Result<Step<'_>, Error> {
        self.offset = self.next_offset;
        let place = Place::in_segment(self.segment, self.offset);
        if let Some(header) = frame::read(&self.file, self.file_bytes, place, &mut self.payload)? {
            self.next_offset += header.frame_bytes().next_multiple_of(BLOCK_BYTES);
            if header.is_seal() {
                let place = Place::of_write_intent(self.segment, self.offset);
                self.intent_end = WriteIntent::read(&self.file, self.file_bytes, place)?.map_or(0, |intent| intent.end);
            }
            let (level, records) = (header.level(), header.records());
            let up_to = level.saturating_add(Level::from(records));
            return Ok(Step::Frame(FrameRecords { level, records, payload: &self.payload, up_to }));
        }
        Ok(match Tail::inspect(&self.file, self.file_bytes, self.segment, self.offset, self.intent_end)? {
            Tail::FrameAt(offset) => {
                self.next_offset = offset;
                Step::Damage(self.damaged(ONCE_WHOLE))
            }
            tail => Step::End { is_torn: tail == Tail::Torn },
        })
    }

    /// How much of the file the last step covered.
    pub fn step_bytes(&self) -> u64 {
        self.next_offset - self.offset
    }

    /// A damage error at the offset of the last step.
    pub fn damaged(&self, problem: impl ToString) -> Error {
        self.file.damaged(self.offset, problem)
    }
}

/// Shows `visit` every sound frame of the log, in order. Whether damage between them matters is for recovery to say.
pub fn visit_frames(
    folder: &dyn Folder,
    mut visit: impl FnMut(Position, &FrameRecords<'_>) -> Result<(), Malformed>,
) -> Result<(), Error> {
    for segment in Inventory::take(folder)?.segments {
        let mut walk = Walk::open(folder, segment)?;
        loop {
            let position = Position { segment, offset: walk.next_offset };
            match walk.step()? {
                Step::Frame(batch) => visit(position, &batch).map_err(|problem| walk.damaged(problem))?,
                Step::Damage(_) => {}
                Step::End { .. } => break,
            }
        }
    }
    Ok(())
}

/// Calls `read` with the frame at `position`.
pub fn read_frame<T>(
    folder: &dyn Folder,
    position: Position,
    read: impl FnOnce(&FrameRecords<'_>) -> Result<T, Malformed>,
) -> Result<T, Error> {
    let mut walk = Walk { next_offset: position.offset, ..Walk::open(folder, position.segment)? };
    match walk.step()? {
        Step::Frame(batch) => read(&batch).map_err(|problem| walk.damaged(problem)),
        Step::Damage(_) | Step::End { .. } => Err(walk.damaged("a frame is cut short or fails its checksum")),
    }
}
