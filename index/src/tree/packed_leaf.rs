//! The leaf that makes the index small: about four bytes for a number and its attributes.

use std::hint::select_unpredictable;
use std::ops::Range;

use prefetch_index::prefetch_index;
use triomphe::Arc;

use super::{LINE_BYTES, Leaf};
use crate::Code;

/// With its reference count a page is 1 KiB. Pages of one size leave the allocator nothing to fragment.
const PAGE_BYTES: usize = 1016;
/// Entries are read as whole words, so the last one needs a word's room behind it.
const CAPACITY_BYTES: usize = PAGE_BYTES - 8;

type Page = [u8; PAGE_BYTES];

/// Entries of one width, each the low bytes of its key and then its code. The high bytes, which all keys of the
/// leaf share, are kept once.
#[derive(Clone)]
pub(crate) struct PackedLeaf {
    page: Arc<Page>,
    /// The bytes that the keys share, above zeros.
    prefix: u64,
    len: u16,
    widths: Widths,
}

#[derive(Clone, Copy)]
struct Widths {
    key: u8,
    code: u8,
}

impl Widths {
    fn needed(first: u64, last: u64, highest: Code) -> Self {
        let differing_bits = u64::BITS - (first ^ last).leading_zeros();
        Self { key: differing_bits.div_ceil(8).max(1) as u8, code: if highest.0 > 0xff { 2 } else { 1 } }
    }

    #[inline]
    fn stride(self) -> usize {
        usize::from(self.key + self.code)
    }

    #[inline]
    fn key_mask(self) -> u64 {
        u64::MAX >> (64 - 8 * self.key)
    }

    #[inline]
    fn code_mask(self) -> u16 {
        u16::MAX >> (16 - 8 * self.code)
    }
}

impl Default for PackedLeaf {
    fn default() -> Self {
        Self { page: Arc::new([0; PAGE_BYTES]), prefix: 0, len: 0, widths: Widths { key: 1, code: 1 } }
    }
}

impl PackedLeaf {
    /// A leaf of these entries at the narrowest widths, if they take no more than `space_bytes`.
    fn pack(entries: impl Iterator<Item = (u64, Code)> + Clone, space_bytes: usize) -> Option<Self> {
        let Some((first, _)) = entries.clone().next() else { return Some(Self::default()) };
        let (len, last, highest) = entries
            .clone()
            .fold((0, first, Code(0)), |(len, _, highest), (key, code)| (len + 1, key, highest.max(code)));
        let widths = Widths::needed(first, last, highest);
        if len * widths.stride() > space_bytes {
            return None;
        }
        let mut page = [0; PAGE_BYTES];
        entries.enumerate().for_each(|(at, (key, code))| write_entry(&mut page, widths, at, key, code));
        Some(Self { page: Arc::new(page), prefix: first & !widths.key_mask(), len: len as u16, widths })
    }

    fn entries(&self, places: Range<usize>) -> impl Iterator<Item = (u64, Code)> + Clone {
        places.map(|at| (self.key(at), self.value(at)))
    }

    #[inline]
    fn suffix(&self, at: usize) -> u64 {
        read_word(&self.page, at * self.widths.stride()) & self.widths.key_mask()
    }

    #[cold]
    fn try_insert_wider(&mut self, at: usize, key: u64, code: Code) -> bool {
        let entries = self.entries(0..at).chain([(key, code)]).chain(self.entries(at..self.len()));
        Self::pack(entries, CAPACITY_BYTES).map(|wider| *self = wider).is_some()
    }
}

#[inline]
fn read_word(page: &Page, offset: usize) -> u64 {
    u64::from_le_bytes(page[offset..offset + 8].try_into().expect("eight bytes"))
}

/// Changes the bytes under `mask` and keeps those that follow them.
#[inline]
fn write_masked(page: &mut Page, offset: usize, mask: u64, bits: u64) {
    let word = read_word(page, offset) & !mask | bits & mask;
    page[offset..offset + 8].copy_from_slice(&word.to_le_bytes());
}

#[inline]
fn write_entry(page: &mut Page, widths: Widths, at: usize, key: u64, code: Code) {
    write_masked(page, at * widths.stride(), widths.key_mask(), key);
    write_code(page, widths, at, code);
}

#[inline]
fn write_code(page: &mut Page, widths: Widths, at: usize, code: Code) {
    let offset = at * widths.stride() + usize::from(widths.key);
    page[offset] = code.0 as u8;
    if widths.code == 2 {
        page[offset + 1] = (code.0 >> 8) as u8;
    }
}

impl Leaf for PackedLeaf {
    type Key = u64;
    type Value<'a> = Code;

    #[inline]
    fn len(&self) -> usize {
        usize::from(self.len)
    }

    #[inline]
    fn key(&self, at: usize) -> u64 {
        self.prefix | self.suffix(at)
    }

    #[inline]
    fn value(&self, at: usize) -> Code {
        let offset = at * self.widths.stride() + usize::from(self.widths.key);
        Code(read_word(&self.page, offset) as u16 & self.widths.code_mask())
    }

    #[inline]
    fn search(&self, key: u64) -> Result<usize, usize> {
        let suffix = key & self.widths.key_mask();
        if self.len == 0 || key - suffix != self.prefix {
            return Err(if key < self.prefix { 0 } else { self.len() });
        }
        let (mut start, mut size) = (0, self.len());
        while size > 1 {
            let middle = start + size / 2;
            start = select_unpredictable(self.suffix(middle) <= suffix, middle, start);
            size -= size / 2;
        }
        let found = self.suffix(start);
        if found == suffix { Ok(start) } else { Err(start + usize::from(found < suffix)) }
    }

    #[inline]
    fn try_insert(&mut self, at: usize, key: u64, code: Code) -> bool {
        let (len, widths, stride) = (self.len(), self.widths, self.widths.stride());
        if (len + 1) * stride > CAPACITY_BYTES {
            return false;
        }
        if key & !widths.key_mask() != self.prefix || code.0 > widths.code_mask() {
            return self.try_insert_wider(at, key, code);
        }
        let page = Arc::make_mut(&mut self.page);
        if at < len {
            page.copy_within(at * stride..len * stride, (at + 1) * stride);
        }
        write_entry(page, widths, at, key, code);
        self.len += 1;
        true
    }

    #[inline]
    fn prefetch_around(&self, at: usize) {
        let offset = at * self.widths.stride();
        prefetch_index(self.page.as_slice(), offset.saturating_sub(LINE_BYTES / 2));
        prefetch_index(self.page.as_slice(), offset + LINE_BYTES / 2);
    }

    #[inline]
    fn prefetch_for_insertion(&self, at: usize) {
        // The reference count is just before the page.
        prefetch_index(self.page.as_slice(), 0);
        let (start, end) = (at * self.widths.stride(), self.len() * self.widths.stride());
        // A loop of the exact length would be mispredicted each time.
        (1..=8).for_each(|line| prefetch_index(self.page.as_slice(), end.min(start + line * LINE_BYTES)));
    }

    fn try_replace(&mut self, at: usize, code: Code) -> bool {
        let fits = code.0 <= self.widths.code_mask();
        if fits {
            write_code(Arc::make_mut(&mut self.page), self.widths, at, code);
        }
        fits
    }

    fn remove(&mut self, places: Range<usize>) {
        let (len, stride) = (self.len(), self.widths.stride());
        Arc::make_mut(&mut self.page).copy_within(places.end * stride..len * stride, places.start * stride);
        self.len -= places.len() as u16;
        // Compaction moves the keys that made a leaf wide to its neighbour, and both would stay so.
        if places.start == 0
            && self.len > 0
            && Widths::needed(self.key(0), self.key(self.len() - 1), Code(0)).key < self.widths.key
        {
            *self = Self::pack(self.entries(0..self.len()), CAPACITY_BYTES).expect("a part is no wider than the whole");
        }
    }

    fn split_off(&mut self, at: usize) -> Self {
        let part =
            |places| Self::pack(self.entries(places), CAPACITY_BYTES).expect("a part is no wider than the whole");
        let (left, right) = (part(0..at), part(at..self.len()));
        *self = left;
        right
    }

    #[inline]
    fn fill(&self) -> f32 {
        f32::from(self.len * self.widths.stride() as u16) * (1.0 / CAPACITY_BYTES as f32)
    }

    fn is_sparse(&self) -> bool {
        self.len() * self.widths.stride() < CAPACITY_BYTES * 2 / 5
    }

    fn try_absorb(&mut self, right: &Self) -> bool {
        const MERGED_BYTES: usize = CAPACITY_BYTES * 7 / 8;
        let narrowest = Widths::needed(self.key(0), right.key(right.len() - 1), Code(0));
        if (self.len() + right.len()) * narrowest.stride() > MERGED_BYTES {
            return false;
        }
        let entries = self.entries(0..self.len()).chain(right.entries(0..right.len()));
        Self::pack(entries, MERGED_BYTES).map(|merged| *self = merged).is_some()
    }
}
