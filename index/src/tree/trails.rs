//! Searching for many keys at once, and remembering where each search went.
//!
//! One search is a chain of comparisons and cache misses, each waiting for the last. Searches that advance in step are
//! independent, so the processor overlaps them. The lookups and writes that follow need only confirm each step of
//! their key's trail. A trail is a guess: one that is stale, or another key's, costs an ordinary search.

use std::hint::{black_box, select_unpredictable};

use arrayvec::ArrayVec;

use super::{Fanout, Leaf, Node, Tree};

const IN_STEP: usize = 64;
/// Enough that the keys of a few runs seldom share one.
const SLOT_BITS: u32 = 11;

/// Whether warmed keys are about to be written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Intent {
    Read,
    Write,
}

/// The child taken at each level from the root, a byte each from the lowest, and then the place in the leaf.
#[derive(Clone, Copy, Default)]
pub(super) struct Trail(u64);

impl Trail {
    #[inline]
    pub fn next_child(&mut self) -> usize {
        let child = self.0 as u8;
        self.0 >>= 8;
        child.into()
    }

    #[inline]
    pub fn place(self) -> usize {
        self.0 as usize
    }

    #[inline]
    fn record(&mut self, depth: u32, choice: usize) {
        self.0 |= (choice as u64).unbounded_shl(8 * depth);
    }
}

/// Made when first needed. A copy of a tree starts without.
#[derive(Default)]
pub(super) struct Trails(Option<Box<[Trail; 1 << SLOT_BITS]>>);

impl Clone for Trails {
    fn clone(&self) -> Self {
        Self(None)
    }
}

impl Trails {
    #[inline]
    pub fn of(&self, key: impl Spread) -> Trail {
        self.0.as_ref().map_or(Trail::default(), |trails| trails[key.slot()])
    }
}

/// A key that can choose its trail's slot.
pub(crate) trait Spread: Copy {
    fn word(self) -> u64;

    #[inline]
    fn slot(self) -> usize {
        (self.word().wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (u64::BITS - SLOT_BITS)) as usize
    }
}

impl Spread for u64 {
    #[inline]
    fn word(self) -> u64 {
        self
    }
}

impl Spread for u128 {
    #[inline]
    fn word(self) -> u64 {
        (self >> 64) as u64 ^ self as u64
    }
}

/// A search within one node or leaf.
struct Search<'a, K, T> {
    key: K,
    within: &'a T,
    /// The last place known to be at or before the key, or else 0.
    at: usize,
    last: usize,
}

type Searches<'a, K, T> = ArrayVec<Search<'a, K, T>, IN_STEP>;

impl<L: Leaf> Tree<L> {
    /// Finds the trails of `keys`, and brings the memory that they lead to into the cache.
    pub fn warm(&mut self, keys: &[L::Key], intent: Intent) {
        let Some(root @ Node::Branch(_)) = &self.root else { return };
        let slots = self.trails.0.get_or_insert_with(|| Box::new([Trail::default(); 1 << SLOT_BITS]));
        for keys in keys.chunks(IN_STEP) {
            let mut trails = [Trail::default(); IN_STEP];
            let mut nodes: ArrayVec<_, IN_STEP> = keys.iter().map(|_| root).collect();
            let mut depth = 0;
            while let Node::Branch(_) = nodes[0] {
                nodes = descend(keys, nodes.iter().filter_map(|node| node.branch()), &mut trails, depth);
                depth += 1;
            }
            let leaves = descend(keys, nodes.iter().filter_map(|node| node.twig()), &mut trails, depth);
            let searches = search_all(keys, leaves.into_iter(), L::len, L::key);
            for (search, mut trail) in searches.iter().zip(trails) {
                trail.record(depth + 1, search.at);
                slots[search.key.slot()] = trail;
            }
            if intent == Intent::Write {
                black_box(searches.iter().fold(0, |any, search| any ^ search.within.touch_from(search.at)));
            }
        }
    }
}

/// Takes each key from its node to the child that holds it.
#[inline]
fn descend<'a, K: Copy + Ord, C: Clone>(
    keys: &[K],
    nodes: impl Iterator<Item = &'a Fanout<K, C>>,
    trails: &mut [Trail],
    depth: u32,
) -> ArrayVec<&'a C, IN_STEP>
where
    K: 'a,
{
    let searches = search_all(keys, nodes, |node| node.children().len(), |node, at| node.lows()[at]);
    trails.iter_mut().zip(&searches).for_each(|(trail, search)| trail.record(depth, search.at));
    searches.iter().map(|search| &search.within.children()[search.at]).collect()
}

/// Binary searches in step, without a branch that depends on a key.
#[inline]
fn search_all<'a, K: Copy + Ord, T>(
    keys: &[K],
    places: impl Iterator<Item = &'a T>,
    len: impl Fn(&T) -> usize,
    key_at: impl Fn(&T, usize) -> K,
) -> Searches<'a, K, T> {
    let start = |(&key, within)| Search { key, within, at: 0, last: len(within) - 1 };
    let mut searches: Searches<'a, K, T> = keys.iter().zip(places).map(start).collect();
    let furthest = searches.iter().fold(1, |furthest, search| furthest | search.last);
    for step in (0..=furthest.ilog2()).rev().map(|power| 1 << power) {
        for Search { key, within, at, last } in &mut searches {
            let probe = (*at + step).min(*last);
            *at = select_unpredictable(key_at(within, probe) <= *key, probe, *at);
        }
    }
    searches
}
