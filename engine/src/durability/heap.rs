//! Giving free memory back to the system.

/// glibc returns only the top of a heap by itself. The pages that a checkpoint made writers copy, and those that
/// deletions emptied, lie everywhere.
#[cfg(target_env = "gnu")]
#[expect(unsafe_code, reason = "without this call, resident memory stays at its peak")]
pub(super) fn release_free_pages() {
    // SAFETY: it takes the allocator's own locks, and touches nothing that is allocated.
    unsafe { libc::malloc_trim(0) };
}

#[cfg(not(target_env = "gnu"))]
pub(super) fn release_free_pages() {}
