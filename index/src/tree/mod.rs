//! A copy-on-write B+ tree over any layout of leaf.
//!
//! Invariants: no leaf is empty, no node but the root is empty, and all leaves are at one depth.

mod bytes_leaf;
mod compaction;
mod count_leaf;
mod cursor;
mod fanout;
mod hints;
mod packed_leaf;

use std::cmp::Ordering;
use std::ops::Range;

use triomphe::Arc;

use crate::Code;

pub(crate) use bytes_leaf::BytesLeaf;
pub(crate) use count_leaf::CountLeaf;
pub(crate) use cursor::Cursor;
use fanout::Fanout;
pub use hints::Intent;
use hints::{Answer, Hints, PathHint};
pub(crate) use packed_leaf::PackedLeaf;

/// The size of a cache line.
const LINE_BYTES: usize = 64;

/// A full leaf shares its entries with a neighbour that has fewer than this many eighths as many.
const EVEN_OUT_EIGHTHS: usize = 7;

pub(crate) trait Key: Copy + Ord + Default {
    const MAX: Self;

    /// What to hash.
    fn word(self) -> u64;
}

impl Key for u64 {
    const MAX: Self = Self::MAX;

    #[inline]
    fn word(self) -> u64 {
        self
    }
}

impl Key for u128 {
    const MAX: Self = Self::MAX;

    #[inline]
    fn word(self) -> u64 {
        (self >> 64) as u64 ^ self as u64
    }
}

/// A sorted run of entries. The value is a handle that lives in the parent node and copies its storage on write.
pub(crate) trait Leaf: Clone + Default {
    type Key: Key;
    type Value<'a>: Copy
    where
        Self: 'a;
    /// What the first half of a search hands to the second.
    type Search: Copy + Default;

    /// Compaction leaves the rest for insertions, which would otherwise split every leaf at once.
    const COMPACTED_FILL: f32 = 15.0 / 16.0;

    fn len(&self) -> usize;
    fn key(&self, at: usize) -> Self::Key;
    fn value(&self, at: usize) -> Self::Value<'_>;
    /// As `slice::binary_search`.
    fn search(&self, key: Self::Key) -> Result<usize, usize>;
    /// False if there is no room. An empty leaf has room for anything.
    fn try_insert(&mut self, at: usize, key: Self::Key, value: Self::Value<'_>) -> bool;
    /// False if the value can't be changed in place.
    fn try_replace(&mut self, at: usize, value: Self::Value<'_>) -> bool;
    fn remove(&mut self, places: Range<usize>);
    fn split_off(&mut self, at: usize) -> Self;
    /// The share of its memory that is in use.
    fn fill(&self) -> f32;
    fn is_sparse(&self) -> bool;
    /// Appends the entries of `right`, unless that would leave too little room.
    fn try_absorb(&mut self, right: &Self) -> bool;

    /// As [`Self::try_insert`], for a last entry.
    #[inline]
    fn try_push(&mut self, key: Self::Key, value: Self::Value<'_>) -> bool {
        self.try_insert(self.len(), key, value)
    }

    /// Adds a last entry, if that takes no more memory.
    fn try_append(&mut self, key: Self::Key, value: Self::Value<'_>) -> bool {
        self.try_push(key, value)
    }

    /// Copies the first entries of `right` to the end, up to [`Self::COMPACTED_FILL`], and returns how many.
    fn fill_from(&mut self, right: &Self) -> usize {
        let copy = |&at: &usize| self.fill() < Self::COMPACTED_FILL && self.try_append(right.key(at), right.value(at));
        (0..right.len()).take_while(copy).count()
    }

    /// Moves entries to or from `right` until both have as many, if that spares the memory of a split.
    fn try_even_out(&mut self, _right: &mut Self) -> bool {
        false
    }

    /// The value at `at`, if it is small enough for a hint.
    fn code(&self, _at: usize) -> Option<Code> {
        None
    }

    /// The first half of a search: prefetches the entries that the second half reads.
    fn start_search(&self, _key: Self::Key) -> Self::Search {
        Self::Search::default()
    }

    fn finish_search(&self, key: Self::Key, _started: Self::Search) -> Result<usize, usize> {
        self.search(key)
    }

    /// Prefetches the value at `at`, if it is not beside its key.
    fn prefetch_value(&self, _at: usize) {}

    /// Prefetches the memory that an insertion at `at` would change.
    fn prefetch_for_insertion(&self, _at: usize) {}

    /// As [`Self::search`], but quicker if it would give the place `guess`.
    #[inline]
    fn search_near(&self, key: Self::Key, guess: usize) -> Result<usize, usize> {
        let follows_previous = || guess == 0 || (guess <= self.len() && self.key(guess - 1) < key);
        match (guess < self.len()).then(|| self.key(guess).cmp(&key)) {
            Some(Ordering::Equal) => Ok(guess),
            Some(Ordering::Greater) | None if follows_previous() => Err(guess),
            _ => self.search(key),
        }
    }
}

#[inline]
fn search_leaf<L: Leaf>(leaf: &L, key: L::Key, hint: Option<PathHint>) -> Result<usize, usize> {
    match hint {
        Some(hint) => leaf.search_near(key, hint.place.into()),
        None => leaf.search(key),
    }
}

#[derive(Clone)]
enum Node<L: Leaf> {
    LeafParent(Arc<Fanout<L::Key, L>>),
    Branch(Arc<Fanout<L::Key, Node<L>>>),
}

#[derive(Clone)]
pub(crate) struct Tree<L: Leaf> {
    root: Option<Node<L>>,
    len: usize,
    hints: Hints<L::Key>,
}

impl<L: Leaf> Default for Tree<L> {
    fn default() -> Self {
        Self { root: None, len: 0, hints: Hints::default() }
    }
}

impl<L: Leaf> Tree<L> {
    pub fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub fn get(&self, key: L::Key) -> Option<L::Value<'_>> {
        let mut node = self.root.as_ref()?;
        if self.hints.answer(key) == Answer::Absent {
            return None;
        }
        let mut hint = self.hints.path(key);
        let leaf = loop {
            match node {
                Node::Branch(branch) => node = &branch.children()[branch.position_near(key, &mut hint)],
                Node::LeafParent(leaf_parent) => {
                    break &leaf_parent.children()[leaf_parent.position_near(key, &mut hint)];
                }
            }
        };
        search_leaf(leaf, key, hint).ok().map(|at| leaf.value(at))
    }

    /// The last entry at or before `key`.
    #[inline]
    pub fn floor(&self, key: L::Key) -> Option<(L::Key, L::Value<'_>)> {
        self.root.as_ref()?.floor(key)
    }

    /// The entries at or after `key`, in order.
    pub fn iter_from(&self, key: L::Key) -> Cursor<'_, L> {
        Cursor::new(self.root.as_ref(), key)
    }

    /// Sets the value of `key`, showing `replaced` the value that it had. True if it had one.
    #[inline]
    pub fn put(&mut self, key: L::Key, value: L::Value<'_>, mut replaced: impl FnMut(L::Value<'_>)) -> bool {
        self.prepare_next_write();
        self.hints.forget_answer(key);
        let mut existed = false;
        let mut note = |old: L::Value<'_>| {
            existed = true;
            replaced(old);
        };
        let hint = self.hints.path(key);
        while !self.try_put(key, value, hint, &mut note) {
            self.leaf_parent_with_space(key).make_room(key);
        }
        self.len += usize::from(!existed);
        existed
    }

    /// Removes `key`, showing `removed` the value that it had. True if it had one.
    #[inline]
    pub fn remove(&mut self, key: L::Key, removed: impl FnOnce(L::Value<'_>)) -> bool {
        // Look first, so that a miss copies no shared node.
        let Some(old) = self.get(key) else { return false };
        removed(old);
        self.prepare_next_write();
        self.hints.forget_answer(key);
        self.len -= 1;
        if let Some(root) = &mut self.root {
            root.remove(key);
        }
        while let Some(Node::Branch(root)) = &self.root
            && let [only] = root.children()
        {
            self.root = Some(only.clone());
        }
        self.root.take_if(|root| root.width() == 0);
        true
    }

    /// Adds a leaf whose keys all follow the tree's.
    pub fn push_leaf(&mut self, leaf: L) {
        if leaf.len() > 0 {
            debug_assert!(self.iter_from(leaf.key(0)).next().is_none(), "leaves are pushed in key order");
            self.hints = Hints::default();
            self.len += leaf.len();
            let low = leaf.key(0);
            let leaf_parent = self.leaf_parent_with_space(low);
            leaf_parent.insert(leaf_parent.children().len(), low, leaf);
        }
    }

    /// Drops the leaf parents that lie wholly before `key`.
    pub fn forget_before(&mut self, key: L::Key) {
        self.hints = Hints::default();
        let mut node = self.root.as_mut();
        while let Some(Node::Branch(branch)) = node {
            let branch = Arc::make_mut(branch);
            for _ in 0..branch.position(key) {
                self.len -= branch.children()[0].entries();
                branch.remove(0);
            }
            node = Some(branch.child_mut(0));
        }
    }

    /// Puts the entry in its leaf, unless that has no room or there is none.
    #[inline]
    fn try_put(
        &mut self,
        key: L::Key,
        value: L::Value<'_>,
        mut hint: Option<PathHint>,
        replaced: impl FnOnce(L::Value<'_>),
    ) -> bool {
        let Some(mut node) = self.root.as_mut() else { return false };
        let leaf = loop {
            match node {
                Node::Branch(branch) => node = Fanout::child_for_write(branch, key, &mut hint),
                Node::LeafParent(leaf_parent) => break Fanout::child_for_write(leaf_parent, key, &mut hint),
            }
        };
        let at = match search_leaf(leaf, key, hint) {
            Ok(at) => {
                replaced(leaf.value(at));
                if leaf.try_replace(at, value) {
                    return true;
                }
                leaf.remove(at..at + 1);
                at
            }
            Err(at) => at,
        };
        leaf.try_insert(at, key, value)
    }

    /// Descends to the leaf parent for `key`, splitting full nodes on the way so that it can take one more leaf.
    fn leaf_parent_with_space(&mut self, key: L::Key) -> &mut Fanout<L::Key, L> {
        if let Some(full) = self.root.take_if(|root| root.width() == fanout::MAX_CHILDREN) {
            let mut root = Fanout::default();
            root.insert(0, key, full);
            self.root = Some(Node::Branch(Arc::new(root)));
        }
        let mut node = self.root.get_or_insert_with(|| Node::LeafParent(Arc::default()));
        loop {
            let branch = match node {
                Node::LeafParent(leaf_parent) => return Arc::make_mut(leaf_parent),
                Node::Branch(branch) => Arc::make_mut(branch),
            };
            let mut at = branch.position(key);
            if branch.children()[at].width() == fanout::MAX_CHILDREN {
                let (low, right) = branch.child_mut(at).split(key);
                branch.insert(at + 1, low, right);
                at += usize::from(low <= key);
            }
            node = branch.child_mut(at);
        }
    }
}

impl<L: Leaf> Fanout<L::Key, L> {
    /// Takes entries from the leaf that has no room for `key`, or adds the tree's first leaf.
    #[cold]
    fn make_room(&mut self, key: L::Key) {
        if self.children().is_empty() {
            return self.insert(0, key, L::default());
        }
        let position = self.position(key);
        let (leaf, len) = (&self.children()[position], self.children()[position].len());
        // Ascending keys leave nearly full leaves behind them, not half-empty ones.
        let is_ascending = position + 1 == self.children().len() && leaf.key(len - 1) < key;
        if is_ascending || !self.try_even_out(position) {
            let right = self.child_mut(position).split_off(if is_ascending { len - len.div_ceil(8) } else { len / 2 });
            self.insert(position + 1, right.key(0), right);
        }
    }

    /// Splitting alone would leave the leaves two thirds full, on average. This brings them to five sixths.
    fn try_even_out(&mut self, position: usize) -> bool {
        let len = |at: usize| self.children().get(at).map_or(usize::MAX, L::len);
        let (before, after) = (position.checked_sub(1).map_or(usize::MAX, len), len(position + 1));
        if before.min(after) >= len(position) * EVEN_OUT_EIGHTHS / 8 {
            return false;
        }
        let second = if before < after { position } else { position + 1 };
        let (left, right) = self.pair_mut(second);
        let has_moved = left.try_even_out(right);
        if has_moved {
            self.set_low(second, self.children()[second].key(0));
        }
        has_moved
    }
}

impl Tree<PackedLeaf> {
    /// As [`Self::get`], but a prefetched key's code comes from its hint.
    #[inline]
    pub fn get_code(&self, key: u64) -> Option<Code> {
        match self.hints.answer(key) {
            Answer::Coded(code) => Some(code),
            Answer::Absent => None,
            Answer::Unknown if self.len == 0 => None,
            Answer::Unknown => self.search_code(key),
        }
    }

    #[inline(never)]
    fn search_code(&self, key: u64) -> Option<Code> {
        self.get(key)
    }
}

impl<L: Leaf> Node<L> {
    #[inline]
    fn width(&self) -> usize {
        match self {
            Self::LeafParent(leaf_parent) => leaf_parent.children().len(),
            Self::Branch(branch) => branch.children().len(),
        }
    }

    #[inline]
    fn branch(&self) -> Option<&Fanout<L::Key, Self>> {
        if let Self::Branch(branch) = self { Some(branch) } else { None }
    }

    #[inline]
    fn leaf_parent(&self) -> Option<&Fanout<L::Key, L>> {
        if let Self::LeafParent(leaf_parent) = self { Some(leaf_parent) } else { None }
    }

    fn entries(&self) -> usize {
        match self {
            Self::LeafParent(leaf_parent) => leaf_parent.children().iter().map(L::len).sum(),
            Self::Branch(branch) => branch.children().iter().map(Self::entries).sum(),
        }
    }

    fn floor(&self, key: L::Key) -> Option<(L::Key, L::Value<'_>)> {
        // A child's first key may be above its lower bound, and then the answer is in the child before.
        match self {
            Self::Branch(branch) => branch.children()[..=branch.position(key)].iter().rev().find_map(|c| c.floor(key)),
            Self::LeafParent(leaf_parent) => {
                leaf_parent.children()[..=leaf_parent.position(key)].iter().rev().find_map(|leaf| {
                    let at = leaf.search(key).map_or_else(|after| after.checked_sub(1), Some)?;
                    Some((leaf.key(at), leaf.value(at)))
                })
            }
        }
    }

    fn split(&mut self, key: L::Key) -> (L::Key, Self) {
        match self {
            Self::LeafParent(leaf_parent) => {
                let (low, right) = Arc::make_mut(leaf_parent).split(key);
                (low, Self::LeafParent(Arc::new(right)))
            }
            Self::Branch(branch) => {
                let (low, right) = Arc::make_mut(branch).split(key);
                (low, Self::Branch(Arc::new(right)))
            }
        }
    }

    fn remove(&mut self, key: L::Key) {
        match self {
            Self::LeafParent(leaf_parent) => {
                let leaf_parent = Arc::make_mut(leaf_parent);
                let position = leaf_parent.position(key);
                let leaf = leaf_parent.child_mut(position);
                if let Ok(at) = leaf.search(key) {
                    leaf.remove(at..at + 1);
                }
                let left_in_leaf = leaf.len();
                if left_in_leaf == 0 {
                    leaf_parent.remove(position);
                } else if leaf.is_sparse() {
                    leaf_parent.merge_with_neighbour(position, |left, _, right| left.try_absorb(right));
                }
                leaf_parent.note_removal(left_in_leaf);
            }
            Self::Branch(branch) => {
                let branch = Arc::make_mut(branch);
                let position = branch.position(key);
                let child = branch.child_mut(position);
                child.remove(key);
                if child.width() == 0 {
                    branch.remove(position);
                } else if child.width() < fanout::MAX_CHILDREN / 3 {
                    branch.merge_with_neighbour(position, Self::try_absorb);
                }
            }
        }
    }

    fn try_absorb(&mut self, low: L::Key, right: &Self) -> bool {
        match (self, right) {
            (Self::LeafParent(left), Self::LeafParent(right)) => Fanout::try_absorb(left, low, right),
            (Self::Branch(left), Self::Branch(right)) => Fanout::try_absorb(left, low, right),
            _ => unreachable!("siblings are at one depth"),
        }
    }
}
