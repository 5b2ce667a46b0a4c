//! The compact ordered map from 64-bit keys to byte strings.

use std::iter::Peekable;
use std::mem;

use triomphe::Arc;

use crate::dictionary::{Code, Dictionary};
use crate::tree::{BytesLeaf, Cursor, Intent, Leaf, PackedLeaf, Tree};

/// Whether other keys are likely to have the same value. Only the cost depends on it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sharing {
    /// Keep the value once, and a code with each key.
    Common,
    /// Keep the value with its key.
    Unique,
}

#[derive(Clone, Copy, Debug)]
pub struct Entry<'a> {
    pub key: u64,
    pub value: &'a [u8],
    /// Present if the value is interned. Within one map, equal codes are equal values.
    pub code: Option<Code>,
}

/// Each key is in exactly one of the two trees.
#[derive(Clone, Default)]
pub struct Map {
    coded: Tree<PackedLeaf>,
    dictionary: Arc<Dictionary>,
    plain: Tree<BytesLeaf>,
}

impl Map {
    #[inline]
    pub fn len(&self) -> usize {
        self.coded.len() + self.plain.len()
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    #[inline]
    pub fn get(&self, key: u64) -> Option<&[u8]> {
        match self.coded.get_code(key) {
            Some(code) => Some(self.dictionary.value(code)),
            None if self.plain.len() == 0 => None,
            None => self.get_plain(key),
        }
    }

    /// Out of line, so that the answer from a hint is a few instructions in its caller.
    #[inline(never)]
    fn get_plain(&self, key: u64) -> Option<&[u8]> {
        self.plain.get(key)
    }

    /// The last entry at or before `key`.
    #[inline]
    pub fn floor(&self, key: u64) -> Option<Entry<'_>> {
        if self.is_empty() {
            return None;
        }
        let coded = self.coded.floor(key).map(|entry| self.coded_entry(entry));
        let plain = self.plain.floor(key).map(plain_entry);
        coded.into_iter().chain(plain).max_by_key(|entry| entry.key)
    }

    /// The entries at or after `key`, in order.
    pub fn iter_from(&self, key: u64) -> impl Iterator<Item = Entry<'_>> {
        Entries { map: self, coded: self.coded.iter_from(key).peekable(), plain: self.plain.iter_from(key).peekable() }
    }

    /// The entries whose values are not interned, in order.
    pub fn plain_entries(&self) -> impl Iterator<Item = Entry<'_>> {
        self.plain.iter_from(0).map(plain_entry)
    }

    /// Makes coming lookups and writes of `keys` faster, by searching for them all at once.
    pub fn prefetch(&mut self, keys: &[u64], intent: Intent) {
        self.coded.prefetch(keys, intent);
        self.plain.prefetch(keys, intent);
    }

    /// Lets go of most entries before `key`, for a copy that is being read once and in order.
    pub fn forget_before(&mut self, key: u64) {
        self.coded.forget_before(key);
        self.plain.forget_before(key);
    }

    /// Sets the value of `key`, and returns whether it is interned. `replaced` sees the entry that was there.
    #[inline]
    pub fn put(&mut self, key: u64, value: &[u8], sharing: Sharing, mut replaced: impl FnMut(Entry<'_>)) -> bool {
        if sharing == Sharing::Common
            && let dictionary = Arc::make_mut(&mut self.dictionary)
            && let Some(code) = dictionary.intern(value)
        {
            dictionary.count_use(code, 1);
            if !self.coded.put(key, code, |old| release(dictionary, key, old, &mut replaced)) {
                self.plain.remove(key, |old| replaced(plain_entry((key, old))));
            }
            return true;
        }
        if !self.plain.put(key, value, |old| replaced(plain_entry((key, old)))) {
            self.remove_coded(key, replaced);
        }
        false
    }

    /// Removes `key`. `removed` sees the entry that was there.
    pub fn remove(&mut self, key: u64, mut removed: impl FnMut(Entry<'_>)) {
        if !self.plain.remove(key, |old| removed(plain_entry((key, old)))) {
            self.remove_coded(key, removed);
        }
    }

    /// The number of interned values that [`Self::settle`] has to look at.
    pub fn unsettled(&self) -> usize {
        self.dictionary.unsettled()
    }

    /// Reports by how many keys the use of each interned value has changed since the last call, and frees those
    /// that no key has. Whoever derives counts from values can do it here once for a million writes.
    pub fn settle(&mut self, changed: impl FnMut(&[u8], i64)) {
        if self.unsettled() > 0 {
            Arc::make_mut(&mut self.dictionary).settle(changed);
        }
    }

    fn remove_coded(&mut self, key: u64, removed: impl FnMut(Entry<'_>)) {
        self.coded.remove(key, |old| release(Arc::make_mut(&mut self.dictionary), key, old, removed));
    }

    #[inline]
    fn coded_entry(&self, (key, code): (u64, Code)) -> Entry<'_> {
        Entry { key, value: self.dictionary.value(code), code: Some(code) }
    }
}

#[inline]
fn plain_entry((key, value): (u64, &[u8])) -> Entry<'_> {
    Entry { key, value, code: None }
}

fn release(dictionary: &mut Dictionary, key: u64, code: Code, mut released: impl FnMut(Entry<'_>)) {
    released(Entry { key, value: dictionary.value(code), code: Some(code) });
    dictionary.count_use(code, -1);
}

struct Entries<'a> {
    map: &'a Map,
    coded: Peekable<Cursor<'a, PackedLeaf>>,
    plain: Peekable<Cursor<'a, BytesLeaf>>,
}

impl<'a> Iterator for Entries<'a> {
    type Item = Entry<'a>;

    #[inline(always)]
    fn next(&mut self) -> Option<Entry<'a>> {
        let coded = match self.plain.peek() {
            None => self.coded.next(),
            Some(&(plain_key, _)) => self.coded.next_if(|&(key, _)| key < plain_key),
        };
        coded.map(|entry| self.map.coded_entry(entry)).or_else(|| self.plain.next().map(plain_entry))
    }
}

/// Builds a map from entries in ascending order, a leaf at a time and without a search.
#[derive(Default)]
pub struct MapBuilder {
    coded: TreeBuilder<PackedLeaf>,
    dictionary: Dictionary,
    plain: TreeBuilder<BytesLeaf>,
}

impl MapBuilder {
    /// The code to push `value` by, or `None` if it can't be interned.
    pub fn intern(&mut self, value: &[u8]) -> Option<Code> {
        self.dictionary.intern(value)
    }

    #[inline]
    pub fn push_code(&mut self, key: u64, code: Code) {
        self.dictionary.count_use(code, 1);
        self.coded.push(key, code);
    }

    pub fn push_value(&mut self, key: u64, value: &[u8]) {
        self.plain.push(key, value);
    }

    pub fn finish(self) -> Map {
        Map { coded: self.coded.finish(), dictionary: Arc::new(self.dictionary), plain: self.plain.finish() }
    }
}

#[derive(Default)]
struct TreeBuilder<L: Leaf> {
    tree: Tree<L>,
    last: L,
}

impl<L: Leaf> TreeBuilder<L> {
    #[inline]
    fn push(&mut self, key: L::Key, value: L::Value<'_>) {
        while !self.last.try_push(key, value) {
            self.tree.push_leaf(mem::take(&mut self.last));
        }
    }

    fn finish(mut self) -> Tree<L> {
        self.tree.push_leaf(self.last);
        self.tree
    }
}
