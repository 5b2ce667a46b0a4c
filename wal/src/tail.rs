//! What follows the place in a segment where no sound frame is.

use crate::Error;
use crate::frame::{Header, Place};
use crate::log::BLOCK_BYTES;
use crate::storage::NamedFile;

const STEP_BYTES: u64 = 16 * BLOCK_BYTES;

/// The error message for [`Tail::FrameAt`].
pub(crate) const ONCE_WHOLE: &str = "a frame fails its checksum, and later frames show that it was whole";

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Tail {
    Zeros,
    /// Something other than zeros, but no frame of a later write.
    Torn,
    /// The offset of the next sound header.
    FrameAt(u64),
}

impl Tail {
    /// The frames before `intent_end` were written together with the one at `start`, so they prove nothing about it. A
    /// seal among them does: it was put there afterwards, to end a backup.
    pub fn inspect(
        file: &NamedFile,
        file_bytes: u64,
        segment: u64,
        start: u64,
        intent_end: u64,
    ) -> Result<Self, Error> {
        let (mut buffer, mut is_torn) = (Vec::new(), false);
        for step in (start..file_bytes).step_by(STEP_BYTES as usize) {
            buffer.resize(STEP_BYTES.min(file_bytes - step) as usize, 0);
            file.read(&mut buffer, step)?;
            is_torn |= buffer.iter().fold(0, |any, byte| any | byte) != 0;
            for (block, offset) in buffer.chunks(BLOCK_BYTES as usize).zip((step..).step_by(BLOCK_BYTES as usize)) {
                let header = Header::parse(block, Place::in_segment(segment, offset));
                if offset > start && header.is_some_and(|header| offset >= intent_end || header.is_seal()) {
                    return Ok(Self::FrameAt(offset));
                }
            }
        }
        Ok(if is_torn { Self::Torn } else { Self::Zeros })
    }
}
