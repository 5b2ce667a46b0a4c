//! The bounds, in bytes, on what writers have under way. One transaction is never cut, so it alone can pass any of them.

/// The simulation's values are small, and it has to meet every bound.
const KIB: usize = if cfg!(test) { 8 } else { 1 << 10 };

/// A batch gives up its keys and its shard once it has read and written this much.
pub(crate) const SLICE_BYTES: usize = 512 * KIB;
/// The values that a shard copies for one batch, and for all that have its keys at once.
pub(crate) const GATHER_BYTES: usize = 2048 * KIB;
pub(crate) const ALL_GATHERS_BYTES: usize = 8192 * KIB;
/// What a batch gets however much the others have.
pub(crate) const LEAST_GATHER_BYTES: usize = 64 * KIB;

/// The records of one flush, or one entry of Raft's log.
pub(crate) const FLUSH_BYTES: usize = 1024 * KIB;
/// The backlog is the records that could still be lost, and what undoes them. Every reply waits behind it, so at this
/// size only small writes may add to it.
pub(crate) const BUSY_BACKLOG_BYTES: usize = 2048 * KIB;
pub(crate) const SMALL_WRITE_BYTES: usize = 16 * KIB;
/// At this size they wait too. It bounds how long undoing holds every shard.
pub(crate) const FULL_BACKLOG_BYTES: usize = 8192 * KIB;

/// A buffer that one large transaction has made larger than this is freed after it.
pub(crate) const KEPT_BUFFER_BYTES: usize = 4096 * KIB;

const _: () = assert!(SMALL_WRITE_BYTES < SLICE_BYTES && SLICE_BYTES <= FLUSH_BYTES);
const _: () = assert!(FLUSH_BYTES < BUSY_BACKLOG_BYTES && BUSY_BACKLOG_BYTES < FULL_BACKLOG_BYTES);
const _: () = assert!(LEAST_GATHER_BYTES <= GATHER_BYTES && GATHER_BYTES <= ALL_GATHERS_BYTES);
