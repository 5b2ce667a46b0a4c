//! Whether the disk has space for what this node needs to write.

use dialbook_engine::Unwritable;

use super::node::Node;
use super::types::FRAME_BYTES;

impl Node {
    /// True from the first warning on, even though the log's preallocated space may last a while.
    pub fn is_disk_full(&self) -> bool {
        let state = self.state.lock();
        match self.replica.engine.disk_error() {
            Some(trouble) => trouble == Unwritable::Full,
            None if state.wanted_free_bytes > 0 && self.replica.folder.free_bytes() < state.wanted_free_bytes => true,
            None => state.is_vote_unwritten || !self.replica.has_space_for(state.wanted_bytes.max(FRAME_BYTES)),
        }
    }

    /// Whether this many bytes from the leader fit in the log. If not, the disk counts as full until they do.
    pub fn can_take(&self, bytes: usize) -> bool {
        let has_room = self.replica.has_space_for(bytes);
        let mut state = self.state.lock();
        (state.wanted_bytes, state.wanted_free_bytes) = (if has_room { 0 } else { bytes }, 0);
        has_room
    }

    /// Like [`Self::can_take`], for truncating the log or installing a checkpoint of this size. Both start a new
    /// segment, so the log's preallocated space does not help.
    pub fn can_restart_log(&self, checkpoint_bytes: u64) -> bool {
        let folder = &self.replica.folder;
        let wanted = checkpoint_bytes.saturating_add(2 * folder.segment_bytes().start());
        let has_room = folder.free_bytes() >= wanted;
        self.state.lock().wanted_free_bytes = if has_room { 0 } else { wanted };
        has_room
    }
}

pub fn is_out_of_space(error: &dialbook_wal::Error) -> bool {
    use std::io::ErrorKind::{FileTooLarge, QuotaExceeded, StorageFull};
    matches!(error, dialbook_wal::Error::Io { cause, .. } if matches!(cause.kind(), StorageFull | QuotaExceeded | FileTooLarge))
}
