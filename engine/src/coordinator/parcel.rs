//! The keys of a run, as they travel: empty to their owner, filled to the run, and changed back again.

use dialbook_index::Intent;
use foldhash::{HashMap, HashMapExt};

use super::Mode;
use super::limits::GATHER_BYTES;
use crate::store::owner;
use crate::txn::Values;
use crate::{Key, KeySet, Store};

/// The keys that a run needs from one shard.
#[derive(Default)]
pub(crate) struct Parcel {
    values: Values,
    /// The places of those written, perhaps more than once.
    written: Vec<usize>,
    /// How many of the keys, from the first, have their values. The others did not fit.
    filled: usize,
    /// The size of the values as the owner sent them.
    filled_bytes: usize,
    /// The size beyond which the room of replaced values is freed.
    condense_at: usize,
}

impl Parcel {
    fn with_room(keys: usize) -> Self {
        Self { values: Values::with_room(keys), written: Vec::with_capacity(keys), ..Self::default() }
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
        store.warm(self.keys(), Intent::Read);
        while self.filled < self.values.len() {
            let value = store.get(self.values.get(self.filled).0);
            if self.values.size_bytes() + value.map_or(0, <[u8]>::len) > max_bytes {
                break;
            }
            self.values.set(self.filled, value);
            self.filled += 1;
        }
        self.filled_bytes = self.values.size_bytes();
        self.condense_at = self.filled_bytes + GATHER_BYTES;
    }

    /// For a rule that rewrites a large value again and again.
    #[cold]
    fn condense(&mut self) {
        self.values.condense_from(self.values.len());
        self.written.sort_unstable();
        self.written.dedup();
        self.condense_at = 2 * self.values.size_bytes() + GATHER_BYTES;
    }

    pub fn apply_to(&self, store: &mut Store) {
        let changes = self.written.iter().map(|&at| self.values.get(at));
        store.warm(changes.clone().map(|(key, _)| key), Intent::Write);
        changes.for_each(|(key, value)| store.set(key, value, |_| ()));
    }
}

/// A parcel for each shard.
pub(crate) struct Gathered {
    pub(super) mode: Mode,
    pub(super) parcels: Vec<Parcel>,
    /// Each key's shard, and its place in that shard's parcel.
    places: HashMap<Key, (u32, u32)>,
}

impl Gathered {
    pub(super) fn wanted_by(key_set: &KeySet, shards: usize) -> Self {
        let mut parcels: Vec<Parcel> =
            (0..shards).map(|_| Parcel::with_room(key_set.keys.len() / shards * 3 / 2)).collect();
        let mut places = HashMap::with_capacity(key_set.keys.len());
        for &key in &key_set.keys {
            let owner = owner(key.id, shards);
            places.entry(key).or_insert_with(|| (owner as u32, parcels[owner].values.push(key) as u32));
        }
        Self { mode: if key_set.writes { Mode::Write } else { Mode::Read }, parcels, places }
    }

    /// `None` if the key was not gathered.
    #[inline]
    pub fn get(&self, key: Key) -> Option<Option<&[u8]>> {
        let &(owner, at) = self.places.get(&key)?;
        let (parcel, at) = (&self.parcels[owner as usize], at as usize);
        (at < parcel.filled).then(|| parcel.values.get(at).1)
    }

    /// Whether some of the values were too large to be gathered.
    pub fn is_partial(&self) -> bool {
        self.parcels.iter().any(|parcel| parcel.filled < parcel.len())
    }

    pub fn may_write(&self, key: Key) -> bool {
        self.mode == Mode::Write && self.get(key).is_some()
    }

    pub fn set(&mut self, key: Key, value: Option<&[u8]>, replaced: impl FnMut(&[u8])) {
        let (owner, at) = self.places[&key];
        let (parcel, at) = (&mut self.parcels[owner as usize], at as usize);
        parcel.values.get(at).1.map(replaced);
        parcel.values.set(at, value);
        parcel.written.push(at);
        if parcel.values.size_bytes() > parcel.condense_at {
            parcel.condense();
        }
    }
}
