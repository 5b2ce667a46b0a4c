//! All the copies that one batch has of other shards' keys.

use std::collections::hash_map::Entry;

use foldhash::HashMap;

use super::key_batch::{KeyBatch, Occupancy, Probe};
use crate::limits::{SPARE_BATCH_BYTES, SPARE_KEY_BATCHES};
use crate::{Key, KeyRange, Level};

/// They are asked for in *rounds*. Each adds one [`KeyBatch`] for each shard that it asks.
#[derive(Default)]
pub(crate) struct Copies {
    pub key_batches: Vec<KeyBatch>,
    /// Each key's key batch, and its index in that.
    places: HashMap<Key, (u32, u32)>,
    /// `None` until the answers have been [merged](Self::end_round).
    ranges: HashMap<KeyRange, Option<Occupancy>>,
    /// Where the key batches of the current round begin.
    round_start: usize,
    /// By shard, the index of its last key batch, which may be of an earlier round or batch.
    last_of_owner: Vec<u32>,
}

/// Key batches that are ready for another use, so that ordinary work allocates nothing.
#[derive(Default)]
pub(crate) struct SpareKeyBatches(Vec<KeyBatch>);

impl SpareKeyBatches {
    pub fn put(&mut self, mut key_batch: KeyBatch) {
        if self.0.len() < SPARE_KEY_BATCHES && key_batch.recycle() {
            self.0.push(key_batch);
        }
    }
}

impl Copies {
    /// Makes `owner` a part of this round even if nothing is asked of it, and returns the index of its key batch.
    #[inline]
    pub fn include(&mut self, owner: usize, spare: &mut SpareKeyBatches) -> usize {
        if self.last_of_owner.len() <= owner {
            self.last_of_owner.resize(owner + 1, 0);
        }
        let last = self.last_of_owner[owner] as usize;
        if last >= self.round_start && self.key_batches.get(last).is_some_and(|it| it.owner == owner) {
            return last;
        }
        let mut key_batch = spare.0.pop().unwrap_or_default();
        key_batch.owner = owner;
        self.last_of_owner[owner] = self.key_batches.len() as u32;
        self.key_batches.push(key_batch);
        self.key_batches.len() - 1
    }

    #[inline]
    pub fn add_key(&mut self, key: Key, owner: usize, spare: &mut SpareKeyBatches) {
        let index = self.include(owner, spare);
        if let Entry::Vacant(place) = self.places.entry(key) {
            place.insert((index as u32, self.key_batches[index].push(key) as u32));
        }
    }

    pub fn add_range(&mut self, range: &KeyRange, owners: impl Iterator<Item = usize>, spare: &mut SpareKeyBatches) {
        if let Entry::Vacant(answer) = self.ranges.entry(range.clone()) {
            answer.insert(None);
            for owner in owners {
                let index = self.include(owner, spare);
                self.key_batches[index].probes.push(Probe { range: range.clone(), answer: Occupancy::default() });
            }
        }
    }

    /// The key batches of the current round.
    pub fn round(&mut self) -> &mut [KeyBatch] {
        &mut self.key_batches[self.round_start..]
    }

    /// Call this once the owners have filled in the round's key batches.
    pub fn end_round(&mut self) {
        for Probe { range, answer } in self.key_batches[self.round_start..].iter().flat_map(|it| &it.probes) {
            let merged = self.ranges.get_mut(range).expect("each probe was added with its range");
            *merged = Some(merged.map_or(*answer, |earlier| earlier.or(*answer)));
        }
        self.round_start = self.key_batches.len();
    }

    /// The value and the level that it rests on. `None` if the key was not asked for, or its value did not fit.
    #[inline]
    pub fn get(&self, key: Key) -> Option<(Option<&[u8]>, Level)> {
        let &(index, at) = self.places.get(&key)?;
        self.key_batches[index as usize].get(at as usize)
    }

    pub fn occupancy(&self, range: &KeyRange) -> Option<Occupancy> {
        *self.ranges.get(range)?
    }

    /// False, with nothing done, if there is no copy of the key.
    #[inline]
    pub fn set(&mut self, key: Key, value: Option<&[u8]>, replaced: impl FnMut(&[u8])) -> bool {
        let Some(&(index, at)) = self.places.get(&key) else { return false };
        let key_batch = &mut self.key_batches[index as usize];
        key_batch.get(at as usize).is_some() && {
            key_batch.set(at as usize, value, replaced);
            true
        }
    }

    /// Whether the key was asked for, and its value did not fit.
    pub fn left_out(&self, key: Key) -> bool {
        self.places.contains_key(&key) && self.get(key).is_none()
    }

    #[inline]
    pub fn clear(&mut self, spare: &mut SpareKeyBatches) {
        self.key_batches.drain(..).for_each(|key_batch| spare.put(key_batch));
        if self.places.capacity() * size_of::<Key>() > SPARE_BATCH_BYTES {
            self.places = HashMap::default();
        }
        self.places.clear();
        self.ranges.clear();
        self.round_start = 0;
    }
}
