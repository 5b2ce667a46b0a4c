//! Giving free memory back to the system.

use std::time::Duration;

use dialbook_index::pages;

use crate::Level;

/// Releases what a burst of writes has freed, once the burst is over. Under steady writes that memory is wanted again.
pub(super) struct Trimmer {
    seen: Level,
    trimmed: Level,
}

impl Trimmer {
    pub const TICK: Duration = Duration::from_secs(1);

    pub fn new(level: Level) -> Self {
        Self { seen: level, trimmed: level }
    }

    /// To be called each tick.
    pub fn trim_if_quiet(&mut self, level: Level) {
        if std::mem::replace(&mut self.seen, level) == level && std::mem::replace(&mut self.trimmed, level) != level {
            release_free_pages();
        }
    }
}

/// Gives back what is free in the index's pages and in the heap.
pub fn release_free_pages() {
    pages::release_free();
    trim_heap();
}

/// What the index's pages and the heap have handed out and not got back, if the heap's allocator tells.
pub fn allocated_bytes() -> Option<u64> {
    Some(heap_allocated_bytes()? + pages::allocated_bytes())
}

/// glibc returns only the top of a heap by itself. The pages that a checkpoint made writers copy, and those that
/// deletions emptied, lie everywhere.
#[cfg(target_env = "gnu")]
#[expect(unsafe_code, reason = "without this call, resident memory stays at its peak")]
fn trim_heap() {
    // SAFETY: it takes the allocator's own locks, and touches nothing that is allocated.
    unsafe { libc::malloc_trim(0) };
}

#[cfg(not(target_env = "gnu"))]
fn trim_heap() {}

/// This walks all the heap's free chunks.
#[cfg(target_env = "gnu")]
#[expect(unsafe_code, reason = "nothing else tells the holes in the heap from the data")]
fn heap_allocated_bytes() -> Option<u64> {
    type MallInfo = extern "C" fn() -> libc::mallinfo2;
    // SAFETY: the symbol is null before glibc 2.33, which is why it is looked up, and otherwise has this signature.
    let mallinfo: Option<MallInfo> =
        unsafe { std::mem::transmute(libc::dlsym(libc::RTLD_DEFAULT, c"mallinfo2".as_ptr())) };
    let heap = mallinfo?();
    Some((heap.uordblks + heap.hblkhd) as u64)
}

#[cfg(not(target_env = "gnu"))]
fn heap_allocated_bytes() -> Option<u64> {
    None
}
