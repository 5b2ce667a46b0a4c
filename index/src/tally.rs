//! Counts of references.

use crate::tree::{CountLeaf, Tree};

/// An ordered multiset of `(target, source)` pairs. A caller that needs only the number of references to each
/// target gives them all one source.
#[derive(Clone, Default)]
pub struct Tally(Tree<CountLeaf>);

fn pair(target: u64, source: u64) -> u128 {
    u128::from(target) << 64 | u128::from(source)
}

impl Tally {
    /// # Panics
    /// If that removes more than was added.
    pub fn add(&mut self, target: u64, source: u64, change: i64) {
        let key = pair(target, source);
        match self.0.get(key).unwrap_or(0).checked_add_signed(change).expect("a count stays above zero") {
            0 => self.0.remove(key, |_| ()),
            count => self.0.put(key, count, |_| ()),
        };
    }

    /// The sources that refer to `target`, in order, each with its count.
    pub fn sources(&self, target: u64) -> impl Iterator<Item = (u64, u64)> {
        let entries = self.0.iter_from(pair(target, 0));
        entries.take_while(move |&(key, _)| key <= pair(target, u64::MAX)).map(|(key, count)| (key as u64, count))
    }

    /// The first pair whose target is at least `target`.
    pub fn first_from(&self, target: u64) -> Option<(u64, u64)> {
        self.0.iter_from(pair(target, 0)).next().map(|(key, _)| ((key >> 64) as u64, key as u64))
    }

    /// The target of each distinct pair, in order.
    pub fn targets(&self) -> impl Iterator<Item = u64> {
        self.0.iter_from(0).map(|(key, _)| (key >> 64) as u64)
    }

    /// The number of distinct pairs.
    pub fn pairs(&self) -> usize {
        self.0.len()
    }
}
