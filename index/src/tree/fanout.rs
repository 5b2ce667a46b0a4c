//! The inner nodes of a tree.

use arrayvec::ArrayVec;
use triomphe::Arc;

pub(super) const MAX_CHILDREN: usize = 64;
// A path hint keeps a child's index in one byte.
const _: () = assert!(MAX_CHILDREN <= 1 << u8::BITS);

/// Children in key order. `lows[i]` is at most the first key of child `i` and above every key before it;
/// `lows[0]` is never consulted.
#[derive(Clone)]
pub(super) struct Fanout<K, C> {
    lows: ArrayVec<K, MAX_CHILDREN>,
    children: ArrayVec<C, MAX_CHILDREN>,
    /// In a leaf parent, the entries removed since it was last considered for compaction.
    pub removals: u32,
}

impl<K, C> Default for Fanout<K, C> {
    fn default() -> Self {
        Self { lows: ArrayVec::new(), children: ArrayVec::new(), removals: 0 }
    }
}

impl<K: Copy + Ord, C: Clone> Fanout<K, C> {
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
        self.lows[1..].partition_point(|&low| low <= key)
    }

    /// As [`Self::position`], but quicker if `guess` is right.
    #[inline]
    pub fn position_near(&self, key: K, guess: usize) -> usize {
        let starts_before = self.lows.get(guess).is_some_and(|&low| guess == 0 || low <= key);
        if starts_before && self.lows.get(guess + 1).is_none_or(|&next| key < next) {
            guess
        } else {
            self.position(key)
        }
    }

    #[inline]
    pub fn lows(&self) -> &[K] {
        &self.lows
    }

    pub fn insert(&mut self, at: usize, low: K, child: C) {
        self.lows.insert(at, low);
        self.children.insert(at, child);
    }

    pub fn remove(&mut self, at: usize) {
        self.lows.remove(at);
        self.children.remove(at);
    }

    /// Child `at`, and the one before it.
    pub fn pair_mut(&mut self, at: usize) -> (&mut C, &mut C) {
        let (before, after) = self.children.split_at_mut(at);
        (&mut before[at - 1], &mut after[0])
    }

    pub fn set_low(&mut self, at: usize, low: K) {
        self.lows[at] = low;
    }

    /// Takes the upper half, and returns it with its lower bound.
    pub fn split(&mut self) -> (K, Self) {
        let half = self.children.len() / 2;
        let (lows, children) = (self.lows.drain(half..).collect(), self.children.drain(half..).collect());
        let right = Self { lows, children, removals: 0 };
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
            left.lows.push(low);
            left.lows.extend(right.lows[1..].iter().copied());
            left.children.extend(right.children.iter().cloned());
        }
        fits
    }
}
