//! The leaf for values that no other key shares.

use std::ops::Range;

use prefetch_index::prefetch_index;
use triomphe::Arc;

use super::{LINE_BYTES, Leaf};

const MAX_ENTRIES: usize = 64;
/// The keys in one cache line.
const GROUP: usize = 8;
/// Bounds what an insertion moves and what a copy on write costs. A leaf of one or two values may be larger.
const MAX_BYTES: usize = 8192;

/// Values back to back in one buffer, so that no entry is a heap object of its own.
#[derive(Clone, Default)]
pub(crate) struct BytesLeaf(Arc<Slots>);

#[derive(Clone, Default)]
struct Slots {
    keys: Vec<u64>,
    /// Where each value ends in `bytes`.
    ends: Vec<u32>,
    bytes: Vec<u8>,
}

impl Slots {
    #[inline]
    fn start(&self, at: usize) -> usize {
        at.checked_sub(1).map_or(0, |before| self.ends[before] as usize)
    }

    fn insert(&mut self, at: usize, key: u64, value: &[u8]) {
        let (start, size) = (self.start(at), u32::try_from(value.len()).expect("a value is smaller than 4 GiB"));
        insert_tightly(&mut self.keys, at, &[key]);
        insert_tightly(&mut self.ends, at, &[start as u32]);
        insert_tightly(&mut self.bytes, start, value);
        self.ends[at..].iter_mut().for_each(|end| *end += size);
    }

    /// Tolerates twice the slack that [`insert_tightly`] leaves, so that alternate inserts and removals don't
    /// reallocate.
    fn shrink_if_loose(&mut self) {
        if self.bytes.capacity() - self.bytes.len() > self.bytes.len() / 4 {
            self.keys.shrink_to_fit();
            self.ends.shrink_to_fit();
            self.bytes.shrink_to_fit();
        }
    }
}

/// Grows by an eighth, where `Vec` would double and leave a third of the index unused.
fn insert_tightly<T: Copy>(items: &mut Vec<T>, at: usize, new: &[T]) {
    if items.capacity() - items.len() < new.len() {
        items.reserve_exact(new.len() + items.len() / 8);
    }
    let len = items.len();
    items.extend_from_slice(new);
    items.copy_within(at..len, at + new.len());
    items[at..at + new.len()].copy_from_slice(new);
}

/// Both parts are copies, which fill holes in the heap. A buffer that is cut short would make one.
fn split_tightly<T: Copy>(items: &mut Vec<T>, at: usize) -> Vec<T> {
    let right = items[at..].to_vec();
    *items = items[..at].to_vec();
    right
}

impl Leaf for BytesLeaf {
    type Key = u64;
    type Value<'a> = &'a [u8];
    type Search = ();

    /// A split costs no memory, as each half gets a buffer of its own size.
    const COMPACTED_FILL: f32 = 1.0;

    #[inline]
    fn len(&self) -> usize {
        self.0.keys.len()
    }

    #[inline]
    fn key(&self, at: usize) -> u64 {
        self.0.keys[at]
    }

    #[inline]
    fn value(&self, at: usize) -> &[u8] {
        &self.0.bytes[self.0.start(at)..self.0.ends[at] as usize]
    }

    #[inline]
    fn search(&self, key: u64) -> Result<usize, usize> {
        // Unlike those of a binary search, the comparisons of each of the two steps don't wait for one another.
        let (groups, rest) = self.0.keys.as_chunks::<GROUP>();
        let group = groups.iter().filter(|group| group[GROUP - 1] < key).count();
        let below = |keys: &[u64]| keys.iter().filter(|&&other| other < key).count();
        let at = group * GROUP + groups.get(group).map_or_else(|| below(rest), |keys| below(keys));
        if self.0.keys.get(at) == Some(&key) { Ok(at) } else { Err(at) }
    }

    #[inline]
    fn start_search(&self, _key: u64) {
        let Slots { keys, ends, .. } = &*self.0;
        (0..=4).for_each(|quarter| prefetch_index(keys, keys.len() * quarter / 4));
        prefetch_index(ends, ends.len() / 2);
    }

    #[inline]
    fn prefetch_value(&self, at: usize) {
        let (start, end) = (self.0.start(at), self.0.ends[at] as usize);
        prefetch_index(&self.0.bytes, start);
        prefetch_index(&self.0.bytes, end.min(start + LINE_BYTES));
    }

    fn prefetch_for_insertion(&self, at: usize) {
        let Slots { keys, ends, bytes } = &*self.0;
        let start = ends.get(at).map_or(0, |&end| end as usize);
        prefetch_index(keys, keys.len());
        prefetch_index(ends, ends.len());
        // What follows is moved from its end, and the processor takes over once it sees the direction.
        (start..bytes.len()).rev().step_by(LINE_BYTES).take(16).for_each(|offset| prefetch_index(bytes, offset));
    }

    fn try_insert(&mut self, at: usize, key: u64, value: &[u8]) -> bool {
        let fits = self.len() < 2 || (self.len() < MAX_ENTRIES && self.0.bytes.len() + value.len() <= MAX_BYTES);
        if fits {
            Arc::make_mut(&mut self.0).insert(at, key, value);
        }
        fits
    }

    fn try_replace(&mut self, at: usize, value: &[u8]) -> bool {
        let (start, old_len) = (self.0.start(at), self.value(at).len());
        if value.len() > old_len && self.len() > 2 && self.0.bytes.len() + (value.len() - old_len) > MAX_BYTES {
            return false;
        }
        let slots = Arc::make_mut(&mut self.0);
        let (overwriting, added) = value.split_at(old_len.min(value.len()));
        slots.bytes[start..start + overwriting.len()].copy_from_slice(overwriting);
        if value.len() != old_len {
            let size = u32::try_from(value.len()).expect("a value is smaller than 4 GiB");
            slots.bytes.drain(start + overwriting.len()..start + old_len);
            insert_tightly(&mut slots.bytes, start + overwriting.len(), added);
            slots.ends[at..].iter_mut().for_each(|end| *end = *end - old_len as u32 + size);
            slots.shrink_if_loose();
        }
        true
    }

    fn remove(&mut self, places: Range<usize>) {
        let slots = Arc::make_mut(&mut self.0);
        let (start, end) = (slots.start(places.start), slots.start(places.end));
        slots.keys.drain(places.clone());
        slots.ends.drain(places.clone());
        slots.bytes.drain(start..end);
        slots.ends[places.start..].iter_mut().for_each(|later| *later -= (end - start) as u32);
        // Compaction frees whole buffers, which new leaves can use. It can't pack large values closely, though.
        if places.len() == 1 && (end - start > MAX_BYTES / 8 || slots.bytes.len() < slots.bytes.capacity() / 3) {
            slots.shrink_if_loose();
        }
    }

    fn split_off(&mut self, at: usize) -> Self {
        let slots = Arc::make_mut(&mut self.0);
        let start = slots.start(at);
        let mut ends = split_tightly(&mut slots.ends, at);
        ends.iter_mut().for_each(|end| *end -= start as u32);
        let (keys, bytes) = (split_tightly(&mut slots.keys, at), split_tightly(&mut slots.bytes, start));
        Self(Arc::new(Slots { keys, ends, bytes }))
    }

    fn try_append(&mut self, key: u64, value: &[u8]) -> bool {
        let Slots { keys, bytes, .. } = &*self.0;
        // A copy of one that a snapshot shares would have no room.
        let has_space =
            self.0.is_unique() && keys.len() < keys.capacity() && value.len() <= bytes.capacity() - bytes.len();
        has_space && self.try_insert(self.len(), key, value)
    }

    fn fill(&self) -> f32 {
        let Slots { keys, bytes, .. } = &*self.0;
        (keys.len() as f32 / keys.capacity() as f32).max(bytes.len() as f32 / bytes.capacity().max(1) as f32)
    }

    fn is_sparse(&self) -> bool {
        self.len() < MAX_ENTRIES / 3 && self.0.bytes.len() < MAX_BYTES / 3
    }

    fn try_absorb(&mut self, right: &Self) -> bool {
        let fits = self.len() + right.len() <= MAX_ENTRIES * 7 / 8
            && self.0.bytes.len() + right.0.bytes.len() <= MAX_BYTES * 7 / 8;
        if fits {
            let slots = Arc::make_mut(&mut self.0);
            (0..right.len()).for_each(|at| slots.insert(slots.keys.len(), right.key(at), right.value(at)));
        }
        fits
    }
}
