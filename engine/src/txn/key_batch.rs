//! Copies of one shard's keys. They go to their owner without values, and return filled in. If they were locked, they go
//! back once more, with the changes.

use dialbook_index::Intent;

use super::Values;
use crate::limits::{GRANT_BYTES, SPARE_BATCH_BYTES};
use crate::{Key, KeyRange, Level, Store};

/// What a batch needs from one shard.
#[derive(Default)]
pub(crate) struct KeyBatch {
    pub owner: usize,
    values: Values,
    /// For each value, as [`Store::written_after`]. Empty if the owner had no such write.
    levels: Vec<Level>,
    pub probes: Vec<Probe>,
    /// The indices of the written keys, possibly repeated.
    written: Vec<usize>,
    /// How many of the keys, from the first, have their values. The others did not fit.
    filled: usize,
    /// The size of the values as the owner sent them.
    filled_bytes: usize,
    /// The buffer size at which the space of replaced values is reclaimed.
    condense_at: usize,
}

/// Asks whether a shard has a key in a range.
pub(crate) struct Probe {
    pub range: KeyRange,
    pub answer: Occupancy,
}

/// Whether a range has a key, and the level that this rests on.
#[derive(Clone, Copy, Default)]
pub(crate) struct Occupancy {
    pub has_key: bool,
    pub level: Level,
}

impl Occupancy {
    /// Of two shards together. One key is enough, so the older decides, while an empty range rests on both.
    pub fn or(self, other: Self) -> Self {
        match (self.has_key, other.has_key) {
            (true, true) => Self { has_key: true, level: self.level.min(other.level) },
            (false, false) => Self { has_key: false, level: self.level.max(other.level) },
            (true, false) => self,
            (false, true) => other,
        }
    }
}

/// What an owner puts in a [`KeyBatch`].
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Fill {
    /// Values, until the next would exceed this many bytes in all.
    UpTo(usize),
    All,
    /// An empty value for each key that exists.
    Presence,
}

impl KeyBatch {
    #[inline]
    pub fn push(&mut self, key: Key) -> usize {
        self.values.push(key)
    }

    pub fn len(&self) -> usize {
        self.values.len()
    }

    pub fn keys(&self) -> impl Iterator<Item = Key> + Clone {
        self.values.keys()
    }

    pub fn filled_bytes(&self) -> usize {
        self.filled_bytes
    }

    /// The value and the level that it rests on. `None` if the value did not fit.
    #[inline]
    pub fn get(&self, at: usize) -> Option<(Option<&[u8]>, Level)> {
        (at < self.filled).then(|| (self.values.get(at).1, self.levels.get(at).copied().unwrap_or(0)))
    }

    /// Writes at or below `since` are not reported.
    pub fn fill_from(&mut self, store: &mut Store, fill: Fill, since: Level) {
        store.prefetch(self.keys(), Intent::Read);
        while self.filled < self.values.len() {
            let value = store.get(self.values.get(self.filled).0);
            match fill {
                Fill::Presence => self.values.set(self.filled, value.map(|_| &[][..])),
                Fill::UpTo(bytes) if self.values.size_bytes() + value.map_or(0, <[u8]>::len) > bytes => break,
                Fill::UpTo(_) | Fill::All => self.values.set(self.filled, value),
            }
            self.filled += 1;
        }
        self.filled_bytes = self.values.size_bytes();
        self.condense_at = self.filled_bytes + GRANT_BYTES;
        if store.prepare_recent_writes(since) {
            self.levels.extend(self.values.keys().map(|key| store.written_after(key, since)));
        }
        for Probe { range, answer } in &mut self.probes {
            *answer = occupancy(store, range, since).0;
        }
    }

    #[inline]
    pub fn set(&mut self, at: usize, value: Option<&[u8]>, replaced: impl FnMut(&[u8])) {
        self.values.get(at).1.map(replaced);
        self.values.set(at, value);
        self.written.push(at);
        if self.values.size_bytes() > self.condense_at {
            self.condense();
        }
    }

    /// For a procedure that rewrites a large value again and again.
    #[cold]
    fn condense(&mut self) {
        self.values.condense_from(self.values.len());
        self.written.sort_unstable();
        self.written.dedup();
        self.condense_at = 2 * self.values.size_bytes() + GRANT_BYTES;
    }

    /// Stores the changes, which are part of `level`.
    pub fn apply_to(&self, store: &mut Store, level: Level) {
        for written in self.written.chunks(Store::KEYS_IN_STEP) {
            let changes = written.iter().map(|&at| self.values.get(at));
            store.prefetch(changes.clone().map(|(key, _)| key), Intent::Write);
            for (key, value) in changes {
                store.set(key, value, |_| ());
                store.note_write(key, value, level);
            }
        }
    }

    /// Empties it for another use. False if it has grown too large to keep.
    pub fn recycle(&mut self) -> bool {
        self.values.clear();
        self.levels.clear();
        self.probes.clear();
        self.written.clear();
        (self.filled, self.filled_bytes) = (0, 0);
        self.values.capacity_bytes() <= SPARE_BATCH_BYTES
    }
}

/// Whether one shard's store has a key in `range`, and the key that shows it. The store must be
/// [prepared](Store::prepare_recent_writes).
pub(crate) fn occupancy(store: &Store, range: &KeyRange, since: Level) -> (Occupancy, Option<Key>) {
    /// How many keys are tried for one that has no recent write.
    const MAX_CANDIDATES: usize = 16;
    let entries = store.maps(range.table).flat_map(|map| map.iter_from(*range.ids.start()));
    let keys = entries.take_while(|entry| entry.key <= *range.ids.end()).map(|entry| range.table.key(entry.key));
    let mut oldest: Option<(Level, Key)> = None;
    for key in keys.take(MAX_CANDIDATES) {
        let level = store.written_after(key, since);
        oldest = oldest.filter(|(known, _)| *known <= level).or(Some((level, key)));
        if level == 0 {
            break;
        }
    }
    match oldest {
        Some((level, key)) => (Occupancy { has_key: true, level }, Some(key)),
        None => (Occupancy { has_key: false, level: store.removed_after(range, since) }, None),
    }
}
