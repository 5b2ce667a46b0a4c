//! Copies of values, in one buffer.

use std::ops::Range;

use crate::Key;

/// A list of keys, each with a value or its absence.
#[derive(Default)]
pub(crate) struct Values {
    slots: Vec<(Key, Option<Range<usize>>)>,
    bytes: Vec<u8>,
}

impl Values {
    pub fn with_room(keys: usize) -> Self {
        const USUAL_VALUE_BYTES: usize = 8;
        Self { slots: Vec::with_capacity(keys), bytes: Vec::with_capacity(keys * USUAL_VALUE_BYTES) }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.slots.len()
    }

    pub fn keys(&self) -> impl Iterator<Item = Key> + Clone {
        self.slots.iter().map(|slot| slot.0)
    }

    #[inline]
    pub fn get(&self, at: usize) -> (Key, Option<&[u8]>) {
        let (key, place) = &self.slots[at];
        (*key, place.clone().map(|place| &self.bytes[place]))
    }

    /// Adds a key without a value, and returns its place.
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

    #[inline]
    pub fn clear(&mut self) {
        self.slots.clear();
        self.bytes.clear();
    }
}
