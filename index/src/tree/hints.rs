//! Batched prefetch: searching for many keys at once, and remembering each search's path as a hint.
//!
//! One search is a chain of comparisons and cache misses, each waiting for the last. Searches that advance in step are
//! independent, so the processor overlaps them. The lookups and writes that follow need only confirm each step of their
//! key's hint. A hint that is stale, or another key's, costs an ordinary search.

use std::collections::VecDeque;
use std::hint::select_unpredictable;

use arrayvec::ArrayVec;
use prefetch_index::prefetch_index;

use super::{Fanout, Leaf, Node, Tree, estimate};

const IN_STEP: usize = 64;
/// Twice the usual error of an estimate, on each side of it.
const NEAR_PLACES: usize = 32;
const WRITES_AHEAD: usize = 2;
/// Enough that the keys of a batch seldom share a slot.
const SLOT_BITS: u32 = 10;

/// Whether prefetched keys are about to be written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Intent {
    Read,
    Write,
}

/// The child taken at each level from the root, a byte each from the lowest, and then the place in the leaf.
#[derive(Clone, Copy, Default)]
pub(super) struct PathHint(u64);

impl PathHint {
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

/// Allocated on first use. A clone of a tree starts with none.
#[derive(Default)]
pub(super) struct PathHints(Option<Box<Recent>>);

struct Recent {
    by_key: [PathHint; 1 << SLOT_BITS],
    /// The hints of the expected writes, in order.
    to_write: VecDeque<PathHint>,
}

impl Clone for PathHints {
    fn clone(&self) -> Self {
        Self(None)
    }
}

impl PathHints {
    #[inline]
    pub fn of(&self, key: impl HintKey) -> PathHint {
        self.0.as_ref().map_or(PathHint::default(), |recent| recent.by_key[key.slot()])
    }
}

/// A key that hashes to a hint slot.
pub(crate) trait HintKey: Copy {
    fn word(self) -> u64;

    #[inline]
    fn slot(self) -> usize {
        (self.word().wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (u64::BITS - SLOT_BITS)) as usize
    }
}

impl HintKey for u64 {
    #[inline]
    fn word(self) -> u64 {
        self
    }
}

impl HintKey for u128 {
    #[inline]
    fn word(self) -> u64 {
        (self >> 64) as u64 ^ self as u64
    }
}

/// A search within one node or leaf, among the places from `at` to `last`.
struct Search<'a, K, T> {
    key: K,
    within: &'a T,
    /// In the end, the last of those places that is at or before the key, or else the first.
    at: usize,
    last: usize,
}

type Searches<'a, K, T> = ArrayVec<Search<'a, K, T>, IN_STEP>;
type InLeafParent<'a, L> = Search<'a, <L as Leaf>::Key, Fanout<<L as Leaf>::Key, L>>;

impl<L: Leaf> Tree<L> {
    /// Finds the path hints of `keys`, and brings the memory that they lead to into the cache.
    pub fn prefetch(&mut self, keys: &[L::Key], intent: Intent) {
        let Some(root @ Node::Branch(_)) = &self.root else { return };
        let new = || Box::new(Recent { by_key: [PathHint::default(); 1 << SLOT_BITS], to_write: VecDeque::new() });
        let Recent { by_key, to_write } = &mut **self.hints.0.get_or_insert_with(new);
        to_write.clear();
        for keys in keys.chunks(IN_STEP) {
            let mut hints = [PathHint::default(); IN_STEP];
            let mut nodes: ArrayVec<_, IN_STEP> = keys.iter().map(|_| root).collect();
            let mut depth = 0;
            while let Node::Branch(_) = nodes[0] {
                let searches = search_nodes(keys, nodes.iter().filter_map(|node| node.branch()));
                record(&mut hints, depth, &searches);
                nodes = searches.iter().map(|search| &search.within.children()[search.at]).collect();
                depth += 1;
            }
            let leaf_parents = search_nodes(keys, nodes.iter().filter_map(|node| node.leaf_parent()));
            let leaves = search_leaves(&leaf_parents);
            leaves.iter().for_each(|search| search.within.prefetch_value(search.at));
            record(&mut hints, depth, &leaf_parents);
            record(&mut hints, depth + 1, &leaves);
            keys.iter().zip(hints).for_each(|(key, hint)| by_key[key.slot()] = hint);
            if intent == Intent::Write {
                to_write.extend(&hints[..keys.len()]);
            }
        }
        (0..WRITES_AHEAD).for_each(|_| _ = self.prepare_next_write());
    }

    /// An insertion moves half a page. Prefetching that a few writes ahead overlaps the wait with other work, whereas
    /// prefetching for a whole batch at once would only fill the processor's queue.
    #[inline]
    pub(super) fn prepare_next_write(&mut self) -> Option<()> {
        let (mut hint, mut node) = (self.hints.0.as_mut()?.to_write.pop_front()?, self.root.as_ref()?);
        while let Node::Branch(branch) = node {
            node = branch.children().get(hint.next_child())?;
        }
        node.leaf_parent()?.children().get(hint.next_child())?.prefetch_for_insertion(hint.place());
        Some(())
    }
}

#[inline]
fn record<K, T>(hints: &mut [PathHint], depth: u32, searches: &[Search<'_, K, T>]) {
    hints.iter_mut().zip(searches).for_each(|(hint, search)| hint.record(depth, search.at));
}

#[inline]
fn search_nodes<'a, K: Copy + Ord, C: Clone>(
    keys: &[K],
    nodes: impl Iterator<Item = &'a Fanout<K, C>>,
) -> Searches<'a, K, Fanout<K, C>> {
    let start = |(&key, within): (_, &'a Fanout<K, C>)| Search { key, within, at: 0, last: within.lows().len() - 1 };
    let mut searches: Searches<'a, K, _> = keys.iter().zip(nodes).map(start).collect();
    advance_in_step(&mut searches, |node, at| node.lows()[at]);
    searches
}

/// Looks first around where each key ought to be, and at the whole leaf if that finds the edge of where it looked.
#[inline]
fn search_leaves<'a, L: Leaf>(leaf_parents: &[InLeafParent<'a, L>]) -> Searches<'a, L::Key, L> {
    let near_estimate = |&Search { key, within: leaf_parent, at, last }: &InLeafParent<'a, L>| {
        let (leaf, lows) = (&leaf_parent.children()[at], leaf_parent.lows());
        let share = estimate::share(lows[at].word(), key.word(), lows[last.min(at + 1)].word());
        let first = ((share * leaf.len() as f32) as usize).min(leaf.len() - 1).saturating_sub(NEAR_PLACES / 2);
        let last = (first + NEAR_PLACES - 1).min(leaf.len() - 1);
        leaf.prefetch_around(first.midpoint(last));
        Search { key, within: leaf, at: first, last }
    };
    leaf_parents.iter().for_each(|leaf_parent| prefetch_index(leaf_parent.within.children(), leaf_parent.at));
    let mut searches: Searches<'a, L::Key, L> = leaf_parents.iter().map(near_estimate).collect();
    advance_in_step(&mut searches, L::key);

    let is_astray = |Search { key, within: leaf, at, last }: &Search<'a, L::Key, L>| {
        (*at > 0 && leaf.key(*at) > *key) || (at == last && last + 1 < leaf.len())
    };
    let astray: ArrayVec<usize, IN_STEP> = (0..searches.len()).filter(|&n| is_astray(&searches[n])).collect();
    let whole = |&n: &usize| Search { at: 0, last: searches[n].within.len() - 1, ..searches[n] };
    let mut again: Searches<'a, L::Key, L> = astray.iter().map(whole).collect();
    advance_in_step(&mut again, L::key);
    astray.iter().zip(again).for_each(|(&n, search)| searches[n] = search);
    searches
}

/// Binary searches, without a branch that depends on a key.
#[inline]
fn advance_in_step<K: Copy + Ord, T>(searches: &mut [Search<'_, K, T>], key_at: impl Fn(&T, usize) -> K) {
    let widest = searches.iter().fold(1, |widest, search| widest | (search.last - search.at));
    for step in (0..=widest.ilog2()).rev().map(|power| 1 << power) {
        for Search { key, within, at, last } in &mut *searches {
            let probe = (*at + step).min(*last);
            *at = select_unpredictable(key_at(within, probe) <= *key, probe, *at);
        }
    }
}
