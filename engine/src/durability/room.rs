//! Whether the log can take more. Memory runs ahead of the disk, so this is asked before a write is committed.

use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU64};

use crate::Unready;

/// For the headers and padding of the frames under way, and the seal of a clean stop.
const SLACK_BYTES: u64 = 32 << 10;

/// Why a write was refused, whatever it was.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{}", self.reason())]
pub enum Unwritable {
    /// Until there is room again.
    Full,
    /// Until the server is restarted.
    Failed,
    /// Another server of the cluster takes the writes.
    Standby,
    /// Until enough servers are back to make a write as durable as is asked.
    Degraded,
    /// Only for a write that was let in. The cluster may or may not keep it.
    Unconfirmed,
    /// For reads too. Another server may know.
    Unready(Unready),
}

impl Unwritable {
    pub fn reason(self) -> &'static str {
        match self {
            Self::Full => "The server's disk is full",
            Self::Failed => "The server's disk has failed",
            Self::Standby => "This server is a standby",
            Self::Degraded => "Durability is degraded, as too few servers are in reach",
            Self::Unconfirmed => "Durability was not confirmed in time, so the outcome is unknown",
            Self::Unready(why) => why.reason(),
        }
    }
}

/// The log has three kinds of room. A frame has to fit one, so the largest counts.
#[derive(Default)]
pub(crate) struct Room {
    /// In the segments that the flusher has.
    pub(super) prepared_bytes: AtomicU64,
    /// In a segment that it has yet to pick up.
    pub(super) spare_bytes: AtomicU64,
    /// By which the current segment may grow.
    pub(super) growth_bytes: AtomicU64,
    /// Records that are queued, or being written.
    pub(super) unflushed_bytes: AtomicU64,
    /// The next segment could not be made.
    pub(super) is_short: AtomicBool,
    pub(super) has_failed: AtomicBool,
}

impl Room {
    /// How many bytes of records one of `shards` may commit at once.
    #[inline]
    pub fn allowance(&self, shards: usize) -> usize {
        // The flusher lowers the room before it lowers this, so this order of reading errs on the safe side.
        let taken = self.unflushed_bytes.load(SeqCst) + SLACK_BYTES;
        let room = [&self.spare_bytes, &self.prepared_bytes, &self.growth_bytes].map(|bytes| bytes.load(SeqCst));
        let left = room.into_iter().max().unwrap_or(0).saturating_sub(taken);
        if self.has_failed() { 0 } else { usize::try_from(left).unwrap_or(usize::MAX) / shards }
    }

    #[inline]
    pub fn claim(&self, bytes: usize) {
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

    /// For a write that is beyond the allowance.
    pub fn refusal(&self) -> Unwritable {
        if self.has_failed() { Unwritable::Failed } else { Unwritable::Full }
    }

    /// `Full` from the first warning on, though what is prepared may last a while.
    pub fn trouble(&self) -> Option<Unwritable> {
        (self.has_failed() || self.is_short.load(SeqCst)).then(|| self.refusal())
    }
}
