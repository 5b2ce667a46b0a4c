//! A summary of where the sharded tables have keys, which every shard can read.
//!
//! It shows that a range of ids is empty without asking the owners. Bits are set before a write takes its level, and are
//! never cleared while the server runs. So a clear bit holds for every level, and a set one means only "ask".

use std::ops::RangeInclusive;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;

use dialbook_index::Map;

use crate::{Key, Schema, TableId};

/// An id's *class* is its top four bits: a number's length.
const CLASS_SHIFT: u32 = 60;
/// Its *prefix* is all but its last six digits.
const PREFIX_SHIFT: u32 = 24;
const PREFIX_HASH_BITS: u32 = 15;
/// A range with more prefixes is judged by its classes alone.
const MAX_PREFIXES_TESTED: u64 = 4;

/// By table: a word with a bit for each class, and then a bit for each hash of a prefix.
pub(crate) struct KeySummary(Vec<Box<[AtomicU64]>>);

fn class_bit(id: u64) -> usize {
    (id >> CLASS_SHIFT) as usize
}

fn prefix_bit(prefix: u64) -> usize {
    64 + (prefix.wrapping_mul(super::ODD) >> (u64::BITS - PREFIX_HASH_BITS)) as usize
}

impl KeySummary {
    pub fn new(schema: &Schema) -> Self {
        let words = |id| match schema.find(TableId(id)) {
            Some(spec) if !schema.is_shared(spec.id) => 1 + (1 << PREFIX_HASH_BITS) / 64,
            _ => 0,
        };
        Self((0..schema.id_limit()).map(|id| (0..words(id as u8)).map(|_| AtomicU64::new(0)).collect()).collect())
    }

    #[inline]
    pub fn note(&self, key: Key) {
        self.set(key.table, class_bit(key.id));
        self.set(key.table, prefix_bit(key.id >> PREFIX_SHIFT));
    }

    /// Notes every key of `map`, with one search for each prefix.
    pub fn note_all(&self, table: TableId, map: &Map) {
        let first_from = |id| map.iter_from(id).next().map(|entry| entry.key);
        let after = |id: &u64| first_from((id | ((1 << PREFIX_SHIFT) - 1)).checked_add(1)?);
        for (noted, id) in std::iter::successors(first_from(0), after).enumerate() {
            if noted == 1 << PREFIX_HASH_BITS {
                // Most bits are set by now, as for ids that are hashes.
                return self.0[usize::from(table.0)].iter().for_each(|word| word.store(u64::MAX, SeqCst));
            }
            self.note(table.key(id));
        }
    }

    /// False only if the table has never had a key among `ids`.
    #[inline]
    pub fn may_have(&self, table: TableId, ids: &RangeInclusive<u64>) -> bool {
        let (first, last) = (ids.start() >> PREFIX_SHIFT, ids.end() >> PREFIX_SHIFT);
        (class_bit(*ids.start())..=class_bit(*ids.end())).any(|bit| self.is_set(table, bit))
            && (last - first >= MAX_PREFIXES_TESTED || (first..=last).any(|it| self.is_set(table, prefix_bit(it))))
    }

    #[inline]
    fn is_set(&self, table: TableId, bit: usize) -> bool {
        self.0[usize::from(table.0)][bit / 64].load(SeqCst) & (1 << (bit % 64)) != 0
    }

    /// Reads first, so that the cache line stays shared.
    #[inline]
    fn set(&self, table: TableId, bit: usize) {
        if !self.is_set(table, bit) {
            self.0[usize::from(table.0)][bit / 64].fetch_or(1 << (bit % 64), SeqCst);
        }
    }
}
