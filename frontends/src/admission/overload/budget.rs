//! The memory budget of clients' buffers.
//!
//! Each large request or reply has a limit, but many clients that stall in the middle of one would add up.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

pub(super) struct Budget {
    pub limit_bytes: AtomicUsize,
    pub reserved_bytes: AtomicUsize,
}

impl Budget {
    pub fn new(limit_bytes: usize) -> Arc<Self> {
        Arc::new(Self { limit_bytes: limit_bytes.into(), reserved_bytes: AtomicUsize::new(0) })
    }
}

/// One buffer's part of the budget, until it is dropped.
pub struct BufferReservation {
    budget: Arc<Budget>,
    bytes: usize,
}

impl BufferReservation {
    pub(super) fn on(budget: Arc<Budget>) -> Self {
        Self { budget, bytes: 0 }
    }

    /// False if there is no room. The only reservation always has room, so that no request is too large for ever.
    #[inline]
    pub fn resize(&mut self, bytes: usize) -> bool {
        let (own, Budget { limit_bytes, reserved_bytes }) = (self.bytes, &*self.budget);
        let resized = |all| {
            Some(all - own + bytes).filter(|&after| bytes < own || all == own || after <= limit_bytes.load(Relaxed))
        };
        let has_room = bytes == own || reserved_bytes.try_update(Relaxed, Relaxed, resized).is_ok();
        if has_room {
            self.bytes = bytes;
        }
        has_room
    }
}

impl Drop for BufferReservation {
    fn drop(&mut self) {
        self.resize(0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reservations_share_the_budget_and_only_a_lone_one_may_exceed_it() {
        let budget = Budget::new(100);
        let (mut first, mut second) = (BufferReservation::on(budget.clone()), BufferReservation::on(budget.clone()));
        assert!(first.resize(150) && !second.resize(1));
        assert!(first.resize(60) && second.resize(40) && !second.resize(41));
        drop(first);
        assert_eq!(budget.reserved_bytes.load(Relaxed), 40);
    }
}
