//! Limits on work in flight. A transaction is never split, so a single one can exceed any of them.

/// Scaled down in tests, so that the simulation's small values reach every limit.
const KIB: usize = if cfg!(test) { 8 } else { 1 << 10 };

/// A batch releases its locks and yields once it has read and written this much. Each such part is a *slice*.
pub(crate) const SLICE_BYTES: usize = 512 * KIB;
/// How much of its values a shard copies into one grant, and into all outstanding grants together.
pub(crate) const GRANT_BYTES: usize = 2048 * KIB;
pub(crate) const ALL_GRANTS_BYTES: usize = 8192 * KIB;
/// What a grant may carry however much the others hold.
pub(crate) const MIN_GRANT_BYTES: usize = 64 * KIB;

/// A shard keeps this many key batches for reuse, each up to this size.
pub(crate) const SPARE_KEY_BATCHES: usize = 256;
pub(crate) const SPARE_BATCH_BYTES: usize = 16 << 10;
/// A shard remembers at least this many of its last writes, durable or not. A read without locks that is overtaken by more
/// has to start again.
pub(crate) const RECENT_WRITES: usize = 2 * KIB;

/// The records of one flush, or one entry of Raft's log.
pub(crate) const FLUSH_BYTES: usize = 1024 * KIB;
/// The backlog is the records that could still be lost, plus their undo data. Every write waits behind it, so from this
/// size on only small writes may add to it.
pub(crate) const BUSY_BACKLOG_BYTES: usize = 2048 * KIB;
pub(crate) const SMALL_WRITE_BYTES: usize = 16 * KIB;
/// From this size on small writes wait too. It bounds how long a rollback keeps every shard locked.
pub(crate) const FULL_BACKLOG_BYTES: usize = 8192 * KIB;

/// A buffer that a large transaction has grown beyond this is freed instead of reused.
pub(crate) const KEPT_BUFFER_BYTES: usize = 4096 * KIB;

// A small write fits a slice, and a slice fits a flush.
const _: () = assert!(SMALL_WRITE_BYTES < SLICE_BYTES && SLICE_BYTES <= FLUSH_BYTES);
// A flush fits a frame.
const _: () = assert!(FLUSH_BYTES <= dialbook_wal::MAX_PAYLOAD_BYTES);
// A flush fits the backlog, so writers can fill the next while one is being written.
const _: () = assert!(FLUSH_BYTES < BUSY_BACKLOG_BYTES && BUSY_BACKLOG_BYTES < FULL_BACKLOG_BYTES);
const _: () = assert!(MIN_GRANT_BYTES <= GRANT_BYTES && GRANT_BYTES <= ALL_GRANTS_BYTES);
// One full grant can supply a whole slice.
const _: () = assert!(SLICE_BYTES <= GRANT_BYTES);
// The buffer of an ordinary flush is reused, even if it has grown by doubling.
const _: () = assert!(2 * FLUSH_BYTES <= KEPT_BUFFER_BYTES);
