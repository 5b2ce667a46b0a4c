//! Ending an engine call once its results are large.
//!
//! A short request can read megabytes, so the number of requests alone would not bound what a connection holds.

use std::cell::Cell;

#[derive(Default)]
pub struct SizeBudget {
    /// The address of the call's first procedure. Discarded attempts are counted too, so it is always admitted, or it
    /// could never be retried.
    first: usize,
    spent_bytes: Cell<usize>,
}

impl SizeBudget {
    pub const BYTES: usize = 256 << 10;

    pub fn starting_with<P>(first: &P) -> Self {
        Self { first: std::ptr::from_ref(first).addr(), spent_bytes: Cell::new(0) }
    }

    #[inline]
    pub fn admits<P>(&self, procedure: &P) -> bool {
        self.spent_bytes.get() < Self::BYTES || std::ptr::from_ref(procedure).addr() == self.first
    }

    #[inline]
    pub fn spend(&self, bytes: usize) {
        self.spent_bytes.update(|spent| spent + bytes);
    }
}
