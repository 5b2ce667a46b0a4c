//! Memory straight from the kernel, a huge page at a time.

use std::alloc::{Layout, handle_alloc_error};
use std::ops::Range;
use std::ptr::{self, NonNull};

/// The size of a huge page on x86-64, and on Arm with pages of 4 KiB.
pub(super) const MAPPING_BYTES: usize = 2 << 20;

/// `MAPPING_BYTES` of private memory, aligned to as many.
pub(super) struct Mapping(NonNull<u8>);

// SAFETY: a mapping belongs to the process, not to a thread.
unsafe impl Send for Mapping {}

impl Mapping {
    pub fn new() -> Self {
        let (access, kind) = (libc::PROT_READ | libc::PROT_WRITE, libc::MAP_PRIVATE | libc::MAP_ANONYMOUS);
        // SAFETY: with no address given, the kernel maps only what is unused.
        let wide = unsafe { libc::mmap(ptr::null_mut(), 2 * MAPPING_BYTES, access, kind, -1, 0) };
        let Some(wide) = NonNull::new(wide.cast::<u8>()).filter(|_| wide != libc::MAP_FAILED) else {
            handle_alloc_error(Layout::new::<[u8; MAPPING_BYTES]>())
        };
        // The kernel maps downwards, so the upper choice adjoins the previous mapping and is merged with it. That
        // keeps a large arena far from the limit on the number of mappings.
        let before = MAPPING_BYTES - wide.addr().get() % MAPPING_BYTES;
        // SAFETY: the aligned part and the two ends lie within what was just mapped, and nothing refers to the ends.
        unsafe {
            let start = wide.add(before);
            libc::munmap(wide.as_ptr().cast(), before);
            if before < MAPPING_BYTES {
                libc::munmap(start.add(MAPPING_BYTES).as_ptr().cast(), MAPPING_BYTES - before);
            }
            Self(start)
        }
    }

    pub fn address(&self) -> usize {
        self.0.addr().get()
    }

    pub fn at(&self, offset: usize) -> NonNull<u8> {
        assert!(offset < MAPPING_BYTES);
        // SAFETY: the offset is within the mapping.
        unsafe { self.0.add(offset) }
    }

    /// Only advice: a kernel without huge pages refuses it, and gives small ones.
    pub fn set_huge(&self, is_huge: bool) {
        let advice = if is_huge { libc::MADV_HUGEPAGE } else { libc::MADV_NOHUGEPAGE };
        // SAFETY: neither advice changes what the memory holds.
        unsafe { libc::madvise(self.0.as_ptr().cast(), MAPPING_BYTES, advice) };
    }

    /// Makes these bytes, which are whole pages of the system's, not resident.
    ///
    /// # Safety
    /// Nothing may refer to them, as they become zeros.
    pub unsafe fn discard(&self, bytes: Range<usize>) {
        assert!(bytes.end <= MAPPING_BYTES);
        // SAFETY: the range is within the mapping, and the caller vouches that it is unused.
        unsafe { libc::madvise(self.at(bytes.start).as_ptr().cast(), bytes.len(), libc::MADV_DONTNEED) };
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: the arena drops a mapping only when none of its pages is allocated.
        unsafe { libc::munmap(self.0.as_ptr().cast(), MAPPING_BYTES) };
    }
}

pub(super) fn system_page_bytes() -> usize {
    // SAFETY: it only reads a constant.
    usize::try_from(unsafe { libc::sysconf(libc::_SC_PAGESIZE) }).unwrap_or(MAPPING_BYTES)
}
