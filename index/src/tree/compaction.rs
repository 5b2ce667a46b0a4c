//! Giving back the memory of scattered removals.
//!
//! Two neighbours merge only when both are nearly empty, which removing every third entry never brings about. So once a
//! leaf parent has lost some of its entries, they are moved towards its first leaf, and the leaves that this empties
//! are freed. It is done in place: new leaves would raise the memory of a server that is deleting because it has none
//! left, and smaller ones would leave holes in the heap that no new leaf fits.

use super::{Fanout, Leaf};

/// A leaf parent is considered for compaction after losing `1 / REMOVED_DIVISOR` of its entries, which bounds the
/// amortised cost of a removal.
const REMOVED_DIVISOR: usize = 14;
/// Nothing is moved to free less than this share of the leaves.
const LEAST_GAIN: f32 = 1.0 / 24.0;

impl<L: Leaf> Fanout<L::Key, L> {
    /// The leaf that lost the entry stands for all of them, as counting theirs would take a cache miss each.
    #[inline]
    pub(super) fn note_removal(&mut self, left_in_leaf: usize) {
        self.removals += 1;
        if self.removals as usize * REMOVED_DIVISOR > self.children().len() * (left_in_leaf + 1) {
            self.removals = 0;
            self.compact_if_worthwhile();
        }
    }

    #[cold]
    fn compact_if_worthwhile(&mut self) {
        let needed: f32 = self.children().iter().map(|leaf| (leaf.fill() / L::COMPACTED_FILL).min(1.0)).sum();
        if needed.ceil().max(1.0) > self.children().len() as f32 * (1.0 - LEAST_GAIN) {
            return;
        }
        let mut at = 1;
        while at < self.children().len() {
            let (left, right) = self.pair_mut(at);
            let moved = left.fill_from(right);
            if moved == right.len() {
                self.remove(at);
                continue;
            }
            if moved > 0 {
                right.remove(0..moved);
                let low = right.key(0);
                self.set_low(at, low);
            }
            at += 1;
        }
    }
}
