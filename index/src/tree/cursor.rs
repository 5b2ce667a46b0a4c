//! Walking a tree in key order.

use super::{Leaf, Node};

/// Keeps no stack: after each leaf parent, thousands of entries, it descends again from the root.
pub(crate) struct Cursor<'a, L: Leaf> {
    root: Option<&'a Node<L>>,
    /// What is left of the current leaf parent.
    leaves: &'a [L],
    /// The next entry's place in the first of `leaves`.
    at: usize,
    next_leaf_parent: Option<L::Key>,
}

impl<'a, L: Leaf> Cursor<'a, L> {
    #[inline(never)]
    pub(super) fn new(root: Option<&'a Node<L>>, key: L::Key) -> Self {
        let mut cursor = Self { root, leaves: &[], at: 0, next_leaf_parent: None };
        let Some(mut node) = root else { return cursor };
        loop {
            match node {
                Node::Branch(branch) => {
                    let position = branch.position(key);
                    cursor.next_leaf_parent = branch.lows().get(position + 1).copied().or(cursor.next_leaf_parent);
                    node = &branch.children()[position];
                }
                Node::LeafParent(leaf_parent) => {
                    cursor.leaves = &leaf_parent.children()[leaf_parent.position(key)..];
                    cursor.at = cursor.leaves[0].search(key).unwrap_or_else(|at| at);
                    return cursor;
                }
            }
        }
    }
}

impl<'a, L: Leaf> Iterator for Cursor<'a, L> {
    type Item = (L::Key, L::Value<'a>);

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        loop {
            match self.leaves {
                [leaf, ..] if self.at < leaf.len() => {
                    self.at += 1;
                    return Some((leaf.key(self.at - 1), leaf.value(self.at - 1)));
                }
                [_, rest @ ..] => (self.leaves, self.at) = (rest, 0),
                [] => *self = Self::new(self.root, self.next_leaf_parent?),
            }
        }
    }
}
