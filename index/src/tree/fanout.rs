//! The inner nodes of a tree.

use std::slice;

use arrayvec::ArrayVec;
use prefetch_index::prefetch_index;
use triomphe::Arc;

use super::{Key, PathHint};

/// A cache line of 64-bit keys.
const GROUP: usize = 8;
pub(super) const MAX_CHILDREN: usize = GROUP * GROUP;

/// Children in key order. A search reads two cache lines: the groups' bounds, and then those in one group.
#[derive(Clone)]
#[repr(C, align(64))]
pub(super) struct Fanout<K, C> {
    /// `lows[i]` is at most the first key of child `i` and above every key before it; `lows[0]` is never consulted.
    /// Beyond the last child they are `K::MAX`, so that every search takes the same steps.
    lows: [K; MAX_CHILDREN],
    /// A copy of the first of each group of `lows`.
    group_lows: [K; GROUP],
    /// In a leaf parent, the entries removed since it was last considered for compaction.
    pub removals: u32,
    children: ArrayVec<C, MAX_CHILDREN>,
}

impl<K: Key, C> Default for Fanout<K, C> {
    fn default() -> Self {
        Self { lows: [K::MAX; _], group_lows: [K::MAX; _], removals: 0, children: ArrayVec::new() }
    }
}

/// The last place whose bound is at or before `key`, or else the first.
#[inline(always)]
fn search_group<K: Key>(lows: &[K; GROUP], key: K) -> usize {
    // Unlike those of a binary search, these comparisons don't wait for one another.
    let mut at = 0;
    for &low in &lows[1..] {
        at += usize::from(low <= key);
    }
    at
}

impl<K: Key, C: Clone> Fanout<K, C> {
    #[inline]
    pub fn children(&self) -> &[C] {
        &self.children
    }

    #[inline]
    pub fn child_mut(&mut self, at: usize) -> &mut C {
        &mut self.children[at]
    }

    /// The child that holds `key`, if any does.
    #[inline]
    pub fn position(&self, key: K) -> usize {
        self.position_in_group(key, self.group_of(key))
    }

    /// The first half of [`Self::position`]: where the key's group starts.
    #[inline]
    pub fn group_of(&self, key: K) -> usize {
        search_group(&self.group_lows, key) * GROUP
    }

    #[inline]
    pub fn position_in_group(&self, key: K, start: usize) -> usize {
        let at = start + search_group(&self.lows.as_chunks().0[start / GROUP % GROUP], key);
        // Only this key is not below the padding.
        if key == K::MAX { self.last_position() } else { at }
    }

    #[cold]
    fn last_position(&self) -> usize {
        self.children.len() - 1
    }

    /// As [`Self::position`], but quicker if the next step of `hint` is right.
    #[inline(always)]
    pub fn position_near(&self, key: K, hint: &mut Option<PathHint>) -> usize {
        if let Some(hint) = hint
            && let at = hint.next_child()
            && (self.lows[at] <= key) | (at == 0)
            && key < *self.lows.get(at + 1).unwrap_or(&K::MAX)
        {
            return at;
        }
        self.position(key)
    }

    /// The child that holds `key`, in a node that no snapshot shares.
    #[inline(always)]
    pub fn child_for_write<'a>(node: &'a mut Arc<Self>, key: K, hint: &mut Option<PathHint>) -> &'a mut C {
        let at = node.position_near(key, hint);
        if !node.is_unique() {
            Self::unshare(node);
        }
        Arc::get_mut(node).expect("a copy is not shared").child_mut(at)
    }

    /// Out of line, as a copy needs a large stack frame.
    #[cold]
    #[inline(never)]
    fn unshare(node: &mut Arc<Self>) {
        Arc::make_mut(node);
    }

    #[inline]
    pub fn lows(&self) -> &[K] {
        &self.lows[..self.children.len()]
    }

    /// Prefetches what every search reads first: the groups' bounds, and the number of children.
    #[inline]
    pub fn prefetch(&self) {
        prefetch_index(self.group_lows.as_slice(), 0);
        prefetch_index(slice::from_ref(&self.children), 0);
    }

    /// Prefetches the reference count, which a write checks. It has the cache line before the node.
    #[inline]
    pub fn prefetch_for_write(&self) {
        prefetch_index(self.lows.as_slice(), (-1isize).cast_unsigned());
    }

    pub fn insert(&mut self, at: usize, low: K, child: C) {
        self.children.insert(at, child);
        self.lows.copy_within(at..MAX_CHILDREN - 1, at + 1);
        self.set_low(at, low);
    }

    pub fn remove(&mut self, at: usize) {
        self.children.remove(at);
        self.lows.copy_within(at + 1.., at);
        self.set_low(MAX_CHILDREN - 1, K::MAX);
    }

    /// Child `at`, and the one before it.
    pub fn pair_mut(&mut self, at: usize) -> (&mut C, &mut C) {
        let (before, after) = self.children.split_at_mut(at);
        (&mut before[at - 1], &mut after[0])
    }

    pub fn set_low(&mut self, at: usize, low: K) {
        self.lows[at] = low;
        self.update_group_lows();
    }

    fn update_group_lows(&mut self) {
        self.group_lows = std::array::from_fn(|group| self.lows[group * GROUP]);
    }

    fn push(&mut self, low: K, child: C) {
        self.set_low(self.children.len(), low);
        self.children.push(child);
    }

    /// Makes room for `key` by taking the upper part, and returns that with its lower bound.
    pub fn split(&mut self, key: K) -> (K, Self) {
        // Ascending keys leave nearly full nodes behind them.
        let len = self.children.len();
        let cut = if self.position(key) + 1 == len { len * 7 / 8 } else { len / 2 };
        let mut right = Self::default();
        self.lows[cut..].iter().zip(self.children.drain(cut..)).for_each(|(&low, child)| right.push(low, child));
        self.lows[cut..].fill(K::MAX);
        self.update_group_lows();
        (right.lows[0], right)
    }

    /// Joins child `at` with the child before or after it, if `absorb(left, right's bound, right)` agrees.
    pub fn merge_with_neighbour(&mut self, at: usize, absorb: impl Fn(&mut C, K, &C) -> bool) {
        for right in at.max(1)..self.children.len().min(at + 2) {
            let (before, after) = self.children.split_at_mut(right);
            if absorb(&mut before[right - 1], self.lows[right], &after[0]) {
                return self.remove(right);
            }
        }
    }

    pub fn try_absorb(left: &mut Arc<Self>, low: K, right: &Self) -> bool {
        let fits = left.children.len() + right.children.len() <= MAX_CHILDREN * 7 / 8;
        if fits {
            let left = Arc::make_mut(left);
            let lows = [low].into_iter().chain(right.lows()[1..].iter().copied());
            lows.zip(right.children()).for_each(|(low, child)| left.push(low, child.clone()));
        }
        fits
    }
}
