//! Batched prefetch: searching for many keys at once, and remembering each search as a hint.
//!
//! One search is a chain of comparisons and cache misses, each waiting for the last. Searches that advance in step are
//! independent, so the processor overlaps them. A lookup that follows finds its answer in the hint, and a write need
//! only confirm each step of the hint's path. A path that is stale, or another key's, costs an ordinary search.

use std::collections::VecDeque;

use arrayvec::ArrayVec;
use prefetch_index::prefetch_index;

use super::fanout::MAX_CHILDREN;
use super::{Leaf, Node, Tree};
use crate::Code;

const IN_STEP: usize = 64;
const WRITES_AHEAD: usize = 6;
/// Enough that the keys of a batch seldom share a slot.
const SLOT_BITS: u32 = 10;
const CHILD_BITS: u32 = MAX_CHILDREN.ilog2();

/// Whether prefetched keys are about to be written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Intent {
    Read,
    Write,
}

/// The way through the tree to a key, when it was last searched for.
#[derive(Clone, Copy, Default)]
pub(super) struct PathHint {
    /// The child taken at each level, the root's in the lowest bits.
    children: u32,
    pub place: u16,
}

impl PathHint {
    #[inline]
    pub fn next_child(&mut self) -> usize {
        let child = self.children as usize % MAX_CHILDREN;
        self.children >>= CHILD_BITS;
        child
    }

    #[inline]
    fn record(&mut self, depth: u32, child: usize) {
        self.children |= (child as u32).unbounded_shl(CHILD_BITS * depth);
    }
}

/// What is certain about a key. Unlike a path it is not confirmed, so each write of the key must forget it.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum Answer {
    #[default]
    Unknown,
    Absent,
    Coded(Code),
}

#[derive(Clone, Copy, Default)]
struct Hint<K> {
    key: K,
    path: PathHint,
    answer: Answer,
}

struct Recent<K> {
    by_key: [Hint<K>; 1 << SLOT_BITS],
    /// The paths of the expected writes, in order.
    to_write: VecDeque<PathHint>,
}

impl<K: super::Key> Recent<K> {
    #[cold]
    #[inline(never)]
    fn new() -> Box<Self> {
        Box::new(Self { by_key: [Hint::default(); _], to_write: VecDeque::new() })
    }

    #[inline]
    fn of(&self, key: K) -> Option<&Hint<K>> {
        Some(&self.by_key[slot(key)]).filter(|hint| hint.key == key)
    }

    #[inline]
    fn answer(&self, key: K) -> Answer {
        self.of(key).map_or(Answer::Unknown, |hint| hint.answer)
    }
}

/// Allocated on first use. A clone of a tree starts with none.
pub(super) struct Hints<K>(Option<Box<Recent<K>>>);

impl<K> Default for Hints<K> {
    fn default() -> Self {
        Self(None)
    }
}

impl<K> Clone for Hints<K> {
    fn clone(&self) -> Self {
        Self(None)
    }
}

impl<K: super::Key> Hints<K> {
    #[inline]
    pub fn path(&self, key: K) -> Option<PathHint> {
        self.0.as_ref()?.of(key).map(|hint| hint.path)
    }

    #[inline]
    pub fn answer(&self, key: K) -> Answer {
        self.0.as_ref().map_or(Answer::Unknown, |recent| recent.answer(key))
    }

    #[inline]
    pub fn forget_answer(&mut self, key: K) {
        if let Some(recent) = &mut self.0 {
            recent.by_key[slot(key)].answer = Answer::Unknown;
        }
    }
}

#[inline]
fn slot(key: impl super::Key) -> usize {
    (key.word().wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (u64::BITS - SLOT_BITS)) as usize
}

impl<L: Leaf> Tree<L> {
    /// Finds the hints of `keys`, and brings the memory that they lead to into the cache.
    pub fn prefetch(&mut self, keys: &[L::Key], intent: Intent) {
        let Some(root @ Node::Branch(_)) = &self.root else { return };
        let recent = &mut **self.hints.0.get_or_insert_with(Recent::new);
        recent.to_write.clear();
        for keys in keys.chunks(IN_STEP) {
            // A write from another shard comes soon after the read of its key.
            let mut unknown = ArrayVec::<_, IN_STEP>::new();
            unknown.extend(keys.iter().copied().filter(|&key| recent.answer(key) == Answer::Unknown));
            search_in_step(root, &unknown, |hint| recent.by_key[slot(hint.key)] = hint);
        }
        if intent == Intent::Write {
            recent.to_write.extend(keys.iter().map(|&key| recent.by_key[slot(key)].path));
        }
        (0..WRITES_AHEAD).for_each(|_| _ = self.prepare_next_write());
    }

    /// An insertion moves half a page. Prefetching that a few writes ahead overlaps the wait with other work, whereas
    /// prefetching for a whole batch at once would only fill the processor's queue.
    #[inline]
    pub(super) fn prepare_next_write(&mut self) -> Option<()> {
        let (mut path, mut node) = (self.hints.0.as_mut()?.to_write.pop_front()?, self.root.as_ref()?);
        while let Node::Branch(branch) = node {
            node = branch.children().get(path.next_child())?;
        }
        let leaf_parent = node.leaf_parent()?;
        leaf_parent.prefetch_for_write();
        leaf_parent.children().get(path.next_child())?.prefetch_for_insertion(path.place.into());
        Some(())
    }
}

/// A search on its way through the tree.
struct Descent<'a, L: Leaf> {
    key: L::Key,
    node: &'a Node<L>,
    path: PathHint,
    /// Within the leaf parent.
    position: usize,
    in_leaf: L::Search,
}

/// Each loop takes all the keys one step further, and prefetches what the next loop reads.
#[inline]
fn search_in_step<L: Leaf>(root: &Node<L>, keys: &[L::Key], mut found: impl FnMut(Hint<L::Key>)) {
    const ONE_DEPTH: &str = "all leaves are at one depth";
    let start =
        |&key| Descent { key, node: root, path: PathHint::default(), position: 0, in_leaf: L::Search::default() };
    let mut descents = ArrayVec::<_, IN_STEP>::new();
    descents.extend(keys.iter().map(start));
    let mut depth = 0;
    while let Some(Descent { node: Node::Branch(_), .. }) = descents.first() {
        for Descent { key, node, path, .. } in &mut descents {
            let branch = node.branch().expect(ONE_DEPTH);
            let child = branch.position(*key);
            path.record(depth, child);
            *node = &branch.children()[child];
            if let Node::LeafParent(leaf_parent) = node {
                leaf_parent.prefetch();
            }
        }
        depth += 1;
    }
    for Descent { key, node, position, .. } in &mut descents {
        let leaf_parent = node.leaf_parent().expect(ONE_DEPTH);
        *position = leaf_parent.group_of(*key);
        prefetch_index(leaf_parent.lows(), *position);
    }
    for Descent { key, node, position, path, .. } in &mut descents {
        let leaf_parent = node.leaf_parent().expect(ONE_DEPTH);
        *position = leaf_parent.position_in_group(*key, *position);
        path.record(depth, *position);
        prefetch_index(leaf_parent.children(), *position);
    }
    for Descent { key, node, position, in_leaf, .. } in &mut descents {
        *in_leaf = node.leaf_parent().expect(ONE_DEPTH).children()[*position].start_search(*key);
    }
    for &Descent { key, node, position, path, in_leaf } in &descents {
        let leaf = &node.leaf_parent().expect(ONE_DEPTH).children()[position];
        let (place, answer) = match leaf.finish_search(key, in_leaf) {
            Ok(at) => {
                leaf.prefetch_value(at);
                (at, leaf.code(at).map_or(Answer::Unknown, Answer::Coded))
            }
            Err(at) => (at, Answer::Absent),
        };
        found(Hint { key, path: PathHint { place: place as u16, ..path }, answer });
    }
}
