//! The pages of packed leaves, which are nearly all the memory of a large table of numbers.
//!
//! They come from an arena and not from the heap. So they start on a cache line, lie in huge pages, and share none with
//! a buffer that would keep it resident.

#![expect(unsafe_code, reason = "the heap gives neither aligned pages without waste nor huge pages")]

mod arena;
mod mapping;

use std::ptr::NonNull;
use std::sync::atomic::{AtomicUsize, Ordering, fence};
use std::sync::{Mutex, MutexGuard, PoisonError};

use arena::Arena;

const PAGE_BYTES: usize = 1024;
pub(crate) const CONTENT_BYTES: usize = PAGE_BYTES - size_of::<AtomicUsize>();

pub(crate) type Content = [u8; CONTENT_BYTES];

/// One for all shards, so that a small server stays small however many it has. A page is allocated only to split a
/// leaf or to copy one that a snapshot shares, so the lock is seldom taken.
static ARENA: Mutex<Arena> = Mutex::new(Arena::new());

fn arena() -> MutexGuard<'static, Arena> {
    ARENA.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The memory in the pages of all maps and their snapshots. The heap's statistics don't include it.
pub fn allocated_bytes() -> u64 {
    (arena().allocated_pages() * PAGE_BYTES) as u64
}

/// Gives the memory of freed pages back to the system.
pub fn release_free() {
    Arena::release_free(arena);
}

#[repr(C)]
struct Shared {
    content: Content,
    references: AtomicUsize,
}

const _: () = assert!(size_of::<Shared>() == PAGE_BYTES);

/// Bytes that are shared by cloning and copied on write, as in an `Arc`.
pub(crate) struct Page(NonNull<Shared>);

// SAFETY: the count is atomic, and the content changes only through the one reference that is left.
unsafe impl Send for Page {}
// SAFETY: as above.
unsafe impl Sync for Page {}

impl Page {
    pub fn new(content: &Content) -> Self {
        let shared = arena().allocate().cast::<Shared>();
        // SAFETY: the arena gives `PAGE_BYTES` writable bytes, aligned to as many, that nothing else refers to.
        unsafe { shared.write(Shared { content: *content, references: AtomicUsize::new(1) }) };
        Self(shared)
    }

    #[inline]
    fn shared(&self) -> &Shared {
        // SAFETY: the page stays allocated while this reference counts, and changing it takes the only one, mutably.
        unsafe { self.0.as_ref() }
    }

    #[inline]
    pub fn content(&self) -> &Content {
        &self.shared().content
    }

    /// Copies the page first if it is shared.
    #[inline]
    pub fn make_mut(&mut self) -> &mut Content {
        // Acquiring orders the reads of those who have let go before the writes that follow.
        if self.shared().references.load(Ordering::Acquire) != 1 {
            self.unshare();
        }
        // SAFETY: this is the only reference, and it can't be cloned while it is borrowed mutably.
        unsafe { &mut self.0.as_mut().content }
    }

    #[cold]
    fn unshare(&mut self) {
        *self = Self::new(self.content());
    }
}

impl Clone for Page {
    fn clone(&self) -> Self {
        // Each reference takes memory and none is forgotten, so the count can't overflow.
        self.shared().references.fetch_add(1, Ordering::Relaxed);
        Self(self.0)
    }
}

impl Drop for Page {
    fn drop(&mut self) {
        if self.shared().references.fetch_sub(1, Ordering::Release) == 1 {
            fence(Ordering::Acquire);
            arena().free(self.0.cast());
        }
    }
}
