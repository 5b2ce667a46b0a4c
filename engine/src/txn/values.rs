//! Copies of values, in one buffer.

use std::ops::Range;

use foldhash::HashSet;

use crate::Key;
use crate::limits::KEPT_BUFFER_BYTES;

/// A list of keys, each with a value or its absence.
#[derive(Default)]
pub(crate) struct Values {
    slots: Vec<(Key, Option<Range<usize>>)>,
    bytes: Vec<u8>,
}

impl Values {
    #[inline]
    pub fn capacity_bytes(&self) -> usize {
        self.bytes.capacity() + self.slots.capacity() * size_of::<Key>()
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.slots.len()
    }

    /// Values that have been replaced or popped still count.
    #[inline]
    pub fn size_bytes(&self) -> usize {
        self.bytes.len()
    }

    pub fn keys(&self) -> impl Iterator<Item = Key> + Clone {
        self.slots.iter().map(|slot| slot.0)
    }

    #[inline]
    pub fn get(&self, at: usize) -> (Key, Option<&[u8]>) {
        let (key, place) = &self.slots[at];
        (*key, place.clone().map(|place| &self.bytes[place]))
    }

    /// Adds a key without a value, and returns its index.
    #[inline]
    pub fn push(&mut self, key: Key) -> usize {
        self.slots.push((key, None));
        self.slots.len() - 1
    }

    #[inline]
    pub fn set(&mut self, at: usize, value: Option<&[u8]>) {
        self.slots[at].1 = value.map(|value| {
            self.bytes.extend_from_slice(value);
            self.bytes.len() - value.len()..self.bytes.len()
        });
    }

    pub fn pop(&mut self) {
        self.slots.pop();
    }

    /// Of the entries from `start` on, keeps only the first for each key, and reclaims the unused space.
    #[cold]
    pub fn condense_from(&mut self, start: usize) {
        let (mut seen, tail) = (HashSet::default(), self.slots.split_off(start));
        self.slots.extend(tail.into_iter().filter(|(key, _)| seen.insert(*key)));
        let kept = || self.slots.iter().filter_map(|(_, place)| place.as_ref());
        let kept_bytes = kept().map(Range::len).sum();
        if kept_bytes < self.bytes.len() / 4 * 3 {
            let old = std::mem::replace(&mut self.bytes, Vec::with_capacity(kept_bytes));
            for at in 0..self.len() {
                self.set(at, self.slots[at].1.clone().map(|place| &old[place]));
            }
        }
    }

    /// Frees what one large transaction has left.
    #[inline]
    pub fn shrink(&mut self) {
        if self.capacity_bytes() > KEPT_BUFFER_BYTES {
            *self = Self::default();
        }
    }

    #[inline]
    pub fn clear(&mut self) {
        self.slots.clear();
        self.bytes.clear();
    }
}
