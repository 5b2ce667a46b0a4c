//! Copies of a batch's keys. They go to their owner without values, return filled in, and go back with the changes.

use dialbook_index::Intent;
use foldhash::{HashMap, HashMapExt};

use super::Values;
use crate::limits::GRANT_BYTES;
use crate::store::owner;
use crate::{Key, KeySet, Store};

/// The keys that a batch needs from one shard.
#[derive(Default)]
pub(crate) struct KeyBatch {
    values: Values,
    /// The indices of the written keys, possibly repeated.
    written: Vec<usize>,
    /// How many of the keys, from the first, have their values. The others did not fit.
    filled: usize,
    /// The size of the values as the owner sent them.
    filled_bytes: usize,
    /// The buffer size at which the space of replaced values is reclaimed.
    condense_at: usize,
}

impl KeyBatch {
    fn with_capacity(keys: usize) -> Self {
        Self { values: Values::with_capacity(keys), written: Vec::with_capacity(keys), ..Self::default() }
    }

    pub fn len(&self) -> usize {
        self.values.len()
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn keys(&self) -> impl Iterator<Item = Key> {
        self.values.keys()
    }

    pub fn filled_bytes(&self) -> usize {
        self.filled_bytes
    }

    pub fn fill_from(&mut self, store: &mut Store, max_bytes: usize) {
        store.prefetch(self.keys(), Intent::Read);
        while self.filled < self.values.len() {
            let value = store.get(self.values.get(self.filled).0);
            if self.values.size_bytes() + value.map_or(0, <[u8]>::len) > max_bytes {
                break;
            }
            self.values.set(self.filled, value);
            self.filled += 1;
        }
        self.filled_bytes = self.values.size_bytes();
        self.condense_at = self.filled_bytes + GRANT_BYTES;
    }

    /// For a procedure that rewrites a large value again and again.
    #[cold]
    fn condense(&mut self) {
        self.values.condense_from(self.values.len());
        self.written.sort_unstable();
        self.written.dedup();
        self.condense_at = 2 * self.values.size_bytes() + GRANT_BYTES;
    }

    pub fn apply_to(&self, store: &mut Store) {
        let changes = self.written.iter().map(|&at| self.values.get(at));
        store.prefetch(changes.clone().map(|(key, _)| key), Intent::Write);
        changes.for_each(|(key, value)| store.set(key, value, |_| ()));
    }
}

/// The keys that a batch has locked, as one [`KeyBatch`] per shard.
pub(crate) struct LockedKeys {
    is_writable: bool,
    pub key_batches: Vec<KeyBatch>,
    /// Each key's shard, and its index in that shard's key batch.
    places: HashMap<Key, (u32, u32)>,
}

impl LockedKeys {
    pub fn for_key_set(key_set: &KeySet, shards: usize) -> Self {
        let mut key_batches: Vec<KeyBatch> =
            (0..shards).map(|_| KeyBatch::with_capacity(key_set.keys.len() / shards * 3 / 2)).collect();
        let mut places = HashMap::with_capacity(key_set.keys.len());
        for &key in &key_set.keys {
            let owner = owner(key.id, shards);
            places.entry(key).or_insert_with(|| (owner as u32, key_batches[owner].values.push(key) as u32));
        }
        Self { is_writable: key_set.writes, key_batches, places }
    }

    /// `None` if the key is not locked, or its value did not fit the grant.
    #[inline]
    pub fn get(&self, key: Key) -> Option<Option<&[u8]>> {
        let &(owner, at) = self.places.get(&key)?;
        let (key_batch, at) = (&self.key_batches[owner as usize], at as usize);
        (at < key_batch.filled).then(|| key_batch.values.get(at).1)
    }

    /// Whether some values were too large to be copied into the grants.
    pub fn is_partial(&self) -> bool {
        self.key_batches.iter().any(|key_batch| key_batch.filled < key_batch.len())
    }

    pub fn may_write(&self, key: Key) -> bool {
        self.is_writable && self.get(key).is_some()
    }

    pub fn set(&mut self, key: Key, value: Option<&[u8]>, replaced: impl FnMut(&[u8])) {
        debug_assert!(self.may_write(key), "only keys that are locked for writing are set");
        let (owner, at) = self.places[&key];
        let (key_batch, at) = (&mut self.key_batches[owner as usize], at as usize);
        key_batch.values.get(at).1.map(replaced);
        key_batch.values.set(at, value);
        key_batch.written.push(at);
        if key_batch.values.size_bytes() > key_batch.condense_at {
            key_batch.condense();
        }
    }
}
