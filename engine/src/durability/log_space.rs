//! How much more the log can take. Memory runs ahead of the disk, so this is checked before a write commits.

use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU64};

use crate::Unwritable;

/// For the headers and padding of the frames under way, and the seal of a clean stop.
const SLACK_BYTES: u64 = 32 << 10;

/// The log has three kinds of free space. A frame must fit within one of them, so the largest counts.
#[derive(Default)]
pub(crate) struct LogSpace {
    /// Free in the segments that the log writer has.
    pub(super) prepared_bytes: AtomicU64,
    /// The size of a preallocated segment that the writer has yet to pick up.
    pub(super) spare_bytes: AtomicU64,
    /// How much the current segment may grow.
    pub(super) growth_bytes: AtomicU64,
    /// Records that are queued, or being written.
    pub(super) unflushed_bytes: AtomicU64,
    /// The next segment could not be made.
    pub(super) is_short: AtomicBool,
    pub(super) has_failed: AtomicBool,
}

impl LogSpace {
    /// How many bytes of records one of `shards` may commit at once.
    #[inline]
    pub fn allowance(&self, shards: usize) -> usize {
        // The flusher lowers the free space before it lowers this count, so reading in this order errs on the safe
        // side.
        let taken = self.unflushed_bytes.load(SeqCst) + SLACK_BYTES;
        let kinds = [&self.spare_bytes, &self.prepared_bytes, &self.growth_bytes].map(|bytes| bytes.load(SeqCst));
        let left = kinds.into_iter().max().unwrap_or(0).saturating_sub(taken);
        if self.has_failed() { 0 } else { usize::try_from(left).unwrap_or(usize::MAX) / shards }
    }

    #[inline]
    pub fn reserve(&self, bytes: usize) {
        self.unflushed_bytes.fetch_add(bytes as u64, SeqCst);
    }

    #[inline]
    pub fn release(&self, bytes: usize) {
        self.unflushed_bytes.fetch_sub(bytes as u64, SeqCst);
    }

    pub fn release_all(&self) {
        self.unflushed_bytes.store(0, SeqCst);
    }

    pub fn has_failed(&self) -> bool {
        self.has_failed.load(SeqCst)
    }

    /// The error for a write that exceeds the allowance.
    pub fn write_error(&self) -> Unwritable {
        if self.has_failed() { Unwritable::Failed } else { Unwritable::Full }
    }

    /// The disk's problem, if any. It is `Full` as soon as a preallocation fails, even while prepared space remains.
    pub fn error(&self) -> Option<Unwritable> {
        (self.has_failed() || self.is_short.load(SeqCst)).then(|| self.write_error())
    }
}
