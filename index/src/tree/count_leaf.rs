//! The leaf of a tally.

use std::ops::Range;

use triomphe::Arc;

use super::Leaf;

const MAX_ENTRIES: usize = 64;

#[derive(Clone, Default)]
pub(crate) struct CountLeaf(Arc<Vec<(u128, u64)>>);

impl Leaf for CountLeaf {
    type Key = u128;
    type Value<'a> = u64;
    type Search = ();

    fn len(&self) -> usize {
        self.0.len()
    }

    fn key(&self, at: usize) -> u128 {
        self.0[at].0
    }

    fn value(&self, at: usize) -> u64 {
        self.0[at].1
    }

    fn search(&self, key: u128) -> Result<usize, usize> {
        self.0.binary_search_by_key(&key, |entry| entry.0)
    }

    fn try_insert(&mut self, at: usize, key: u128, count: u64) -> bool {
        let fits = self.len() < MAX_ENTRIES;
        if fits {
            let entries = Arc::make_mut(&mut self.0);
            // Doubling the room of a copy, or of a half, would give it more than a leaf can use.
            if entries.len() == entries.capacity() {
                entries.reserve_exact(entries.len().min(MAX_ENTRIES - entries.len()));
            }
            entries.insert(at, (key, count));
        }
        fits
    }

    fn try_replace(&mut self, at: usize, count: u64) -> bool {
        Arc::make_mut(&mut self.0)[at].1 = count;
        true
    }

    fn remove(&mut self, places: Range<usize>) {
        Arc::make_mut(&mut self.0).drain(places);
    }

    fn split_off(&mut self, at: usize) -> Self {
        Self(Arc::new(Arc::make_mut(&mut self.0).split_off(at)))
    }

    fn fill(&self) -> f32 {
        self.len() as f32 / MAX_ENTRIES as f32
    }

    fn is_sparse(&self) -> bool {
        self.len() < MAX_ENTRIES / 3
    }

    fn try_absorb(&mut self, right: &Self) -> bool {
        let fits = self.len() + right.len() <= MAX_ENTRIES * 7 / 8;
        if fits {
            Arc::make_mut(&mut self.0).extend_from_slice(&right.0);
        }
        fits
    }
}
