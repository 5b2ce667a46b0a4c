//! The leaf that makes the index small: three or four bytes for a number and its attributes.

mod layout;
mod repack;

use std::hint::select_unpredictable;
use std::mem;
use std::ops::Range;

use prefetch_index::prefetch_index;

use super::{LINE_BYTES, Leaf};
use crate::Code;
use crate::pages::{CONTENT_BYTES, Page};
use layout::{Layout, Radix};
use repack::{Part, Repacked, Shape};

/// Entries are read as whole words, so the last one needs a word's room behind it.
const CAPACITY_BYTES: usize = CONTENT_BYTES - 8;
/// The entries between two fences. At three or four bytes each, they lie in two cache lines.
const SEGMENT: usize = 32;
const FENCES: usize = 16;
const _: () = assert!(SEGMENT.is_power_of_two() && CAPACITY_BYTES / 2 <= FENCES * SEGMENT);

/// A page of sorted entries of one width, and what a search needs to go straight to the right segment of it.
///
/// This part lies in the leaf parent, and fills one cache line.
#[derive(Clone)]
#[repr(align(64))]
pub(crate) struct PackedLeaf {
    page: Page,
    /// The rank of the first key. Other keys are known by their *distance* from it.
    base: u64,
    /// The distance of each full segment's last key, without its low `fence_shift` bits. The rest are `u16::MAX`.
    fences: [u16; FENCES],
    fence_shift: u8,
    len: u16,
    layout: Layout,
}

const _: () = assert!(size_of::<PackedLeaf>() == LINE_BYTES);

/// A search that has found its segment.
#[derive(Clone, Copy)]
pub(crate) struct InSegment {
    start: usize,
    distance: u64,
}

impl Default for PackedLeaf {
    fn default() -> Self {
        let (page, layout) = (Page::new(&[0; CONTENT_BYTES]), Layout::new(Radix::Decimal, 0, false));
        Self { page, base: 0, fences: [u16::MAX; FENCES], fence_shift: 0, len: 0, layout }
    }
}

impl PackedLeaf {
    #[inline]
    fn distance(&self, at: usize) -> u64 {
        self.layout.distance(self.page.content(), at, self.base)
    }

    /// `None` if the key is before the first, or has no rank.
    #[inline]
    fn distance_of(&self, key: u64) -> Option<u64> {
        let radix = self.layout.radix;
        if radix.admits(key) { radix.rank(key).checked_sub(self.base) } else { None }
    }

    /// The start of the first segment that can have a key at `distance`. All keys before it are nearer.
    #[inline]
    fn segment_for(&self, distance: u64) -> usize {
        let coarse = (distance >> self.fence_shift).min(u16::MAX.into()) as u16;
        // In this form it compiles to a few vector instructions.
        usize::from(self.fences.iter().map(|&fence| u16::from(fence < coarse)).sum::<u16>()) * SEGMENT
    }

    /// The first place in the segment at `start` whose key is not nearer than `distance`, or else its last.
    #[inline(always)]
    fn place_in_segment(&self, start: usize, distance: u64) -> usize {
        let mut at = start;
        for power in (0..SEGMENT.ilog2()).rev() {
            let probe = (at + (1 << power)).min(self.len());
            at = select_unpredictable(self.distance(probe - 1) < distance, probe, at);
        }
        at
    }

    /// The outcome of a search, if it ends at `at`.
    #[inline]
    fn confirm(&self, at: usize, distance: u64) -> Option<Result<usize, usize>> {
        let found = (at < self.len()).then(|| self.distance(at));
        if found == Some(distance) {
            return Some(Ok(at));
        }
        let follows_previous = at == 0 || (at <= self.len() && self.distance(at - 1) < distance);
        (follows_previous && found.is_none_or(|found| distance < found)).then_some(Err(at))
    }

    /// For keys that have no distance, or that the fences are too coarse for.
    #[cold]
    fn search_all(&self, key: u64) -> Result<usize, usize> {
        let at = partition_point(0..self.len(), |at| self.key(at) < key);
        if at < self.len() && self.key(at) == key { Ok(at) } else { Err(at) }
    }

    /// The distance of the last key.
    #[inline]
    fn span(&self) -> u64 {
        self.len().checked_sub(1).map_or(0, |last| self.distance(last))
    }

    /// To be called when the entries from `changed` on have changed. An insertion knows the `span`, and reading it from
    /// bytes that were just written would stall the processor.
    #[inline]
    fn update_fences(&mut self, changed: usize, span: u64) {
        let shift = (u64::BITS - span.leading_zeros()).saturating_sub(u16::BITS) as u8;
        let first = if mem::replace(&mut self.fence_shift, shift) == shift { changed / SEGMENT } else { 0 };
        let (page, layout, base, segments) = (self.page.content(), self.layout, self.base, first..self.len() / SEGMENT);
        for (segment, fence) in segments.clone().zip(&mut self.fences[segments]) {
            *fence = (layout.distance(page, (segment + 1) * SEGMENT - 1, base) >> shift) as u16;
        }
    }

    fn all(&self) -> Part<'_> {
        Part::Of(self, 0..self.len())
    }

    fn assign(&mut self, Repacked { shape, content }: &Repacked) {
        *self.page.make_mut() = *content;
        (self.layout, self.base, self.len) = (shape.layout, shape.base, shape.len as u16);
        self.fences = [u16::MAX; FENCES];
        self.update_fences(0, self.span());
    }

    fn repack(&self, places: Range<usize>) -> Repacked {
        Repacked::new(&[Part::Of(self, places)]).expect("a part is no wider than the whole")
    }

    /// The key's distance, if the entry can go to `at` with no change of base or layout.
    #[inline(always)]
    fn distance_in_layout(&self, at: usize, key: u64, code: Code) -> Option<u64> {
        let has_room = (self.len() + 1) * self.layout.entry_bytes() <= CAPACITY_BYTES;
        let distance = self.distance_of(key)?;
        (has_room && at > 0 && distance <= self.layout.max_span() && self.layout.admits_code(code)).then_some(distance)
    }

    #[cold]
    fn try_insert_by_repacking(&mut self, at: usize, key: u64, code: Code) -> bool {
        let parts = [Part::Of(self, 0..at), Part::One(key, code), Part::Of(self, at..self.len())];
        Repacked::new(&parts).map(|repacked| self.assign(&repacked)).is_some()
    }
}

/// As `slice::partition_point`.
fn partition_point(mut range: Range<usize>, is_before: impl Fn(usize) -> bool) -> usize {
    while !range.is_empty() {
        let middle = range.start.midpoint(range.end);
        range = if is_before(middle) { middle + 1..range.end } else { range.start..middle };
    }
    range.start
}

impl Leaf for PackedLeaf {
    type Key = u64;
    type Value<'a> = Code;
    type Search = Option<InSegment>;

    #[inline]
    fn len(&self) -> usize {
        usize::from(self.len)
    }

    #[inline]
    fn key(&self, at: usize) -> u64 {
        self.layout.radix.key(self.base + self.distance(at))
    }

    #[inline]
    fn value(&self, at: usize) -> Code {
        self.layout.code(self.page.content(), at)
    }

    #[inline]
    fn code(&self, at: usize) -> Option<Code> {
        Some(self.value(at))
    }

    #[inline]
    fn search(&self, key: u64) -> Result<usize, usize> {
        if self.len == 0 { Err(0) } else { self.finish_search(key, self.start_search(key)) }
    }

    #[inline]
    fn search_near(&self, key: u64, guess: usize) -> Result<usize, usize> {
        self.distance_of(key).and_then(|distance| self.confirm(guess, distance)).unwrap_or_else(|| self.search(key))
    }

    #[inline]
    fn start_search(&self, key: u64) -> Option<InSegment> {
        let distance = self.distance_of(key)?;
        let (start, width) = (self.segment_for(distance), self.layout.entry_bytes());
        prefetch_index(self.page.content(), start * width);
        prefetch_index(self.page.content(), (start + SEGMENT) * width - 1);
        Some(InSegment { start, distance })
    }

    #[inline(always)]
    fn finish_search(&self, key: u64, started: Option<InSegment>) -> Result<usize, usize> {
        let Some(InSegment { start, distance }) = started else { return self.search_all(key) };
        let at = self.place_in_segment(start, distance);
        if at == self.len() {
            return Err(at);
        }
        match self.distance(at) {
            found if found < distance => self.search_all(key),
            found => select_unpredictable(found == distance, Ok(at), Err(at)),
        }
    }

    #[inline]
    fn prefetch_for_insertion(&self, at: usize) {
        // The reference count follows the content.
        prefetch_index(self.page.content(), CONTENT_BYTES);
        let (start, end) = (at * self.layout.entry_bytes(), self.len() * self.layout.entry_bytes());
        // A loop of the exact length would be mispredicted each time.
        (1..=14).for_each(|line| prefetch_index(self.page.content(), end.min(start + line * LINE_BYTES)));
    }

    #[inline]
    fn try_insert(&mut self, at: usize, key: u64, code: Code) -> bool {
        let (len, layout, width) = (self.len(), self.layout, self.layout.entry_bytes());
        let Some(distance) = self.distance_in_layout(at, key, code) else {
            return self.try_insert_by_repacking(at, key, code);
        };
        let span = if at < len { self.span() } else { distance };
        let page = self.page.make_mut();
        if at < len {
            page.copy_within(at * width..len * width, (at + 1) * width);
        }
        layout.write(page, at, self.base + distance, code);
        self.len += 1;
        self.update_fences(at, span);
        true
    }

    /// Loading a checkpoint is little else, so the fences wait until a segment is full.
    #[inline(always)]
    fn try_push(&mut self, key: u64, code: Code) -> bool {
        let (len, layout) = (self.len(), self.layout);
        let Some(distance) = self.distance_in_layout(len, key, code) else {
            return self.try_insert_by_repacking(len, key, code);
        };
        layout.write(self.page.make_mut(), len, self.base + distance, code);
        self.len += 1;
        if self.len().is_multiple_of(SEGMENT) {
            self.update_fences(len, distance);
        }
        true
    }

    fn try_replace(&mut self, at: usize, code: Code) -> bool {
        let fits = self.layout.admits_code(code);
        if fits {
            self.layout.write_code(self.page.make_mut(), at, code);
        }
        fits
    }

    fn remove(&mut self, places: Range<usize>) {
        let (len, width) = (self.len(), self.layout.entry_bytes());
        if places.start == 0 {
            // The base moves, and the keys that are left may be narrower.
            return self.assign(&self.repack(places.end..len));
        }
        self.page.make_mut().copy_within(places.end * width..len * width, places.start * width);
        self.len -= places.len() as u16;
        self.fences[usize::from(self.len) / SEGMENT..].fill(u16::MAX);
        self.update_fences(places.start, self.span());
    }

    fn split_off(&mut self, at: usize) -> Self {
        let mut right = Self::default();
        right.assign(&self.repack(at..self.len()));
        self.assign(&self.repack(0..at));
        right
    }

    fn try_even_out(&mut self, right: &mut Self) -> bool {
        let half = (self.len() + right.len()) / 2;
        let (left_cut, right_cut) = (half.min(self.len()), half.saturating_sub(self.len()));
        let new_left = Repacked::new(&[Part::Of(self, 0..left_cut), Part::Of(right, 0..right_cut)]);
        let new_right = Repacked::new(&[Part::Of(self, left_cut..self.len()), Part::Of(right, right_cut..right.len())]);
        let (Some(new_left), Some(new_right)) = (&new_left, &new_right) else { return false };
        self.assign(new_left);
        right.assign(new_right);
        true
    }

    fn fill_from(&mut self, right: &Self) -> usize {
        let with = |count| [self.all(), Part::Of(right, 0..count)];
        let fits = |count| Shape::of(&with(count)).bytes() as f32 <= CAPACITY_BYTES as f32 * Self::COMPACTED_FILL;
        let count = partition_point(1..right.len() + 1, fits) - 1;
        if count > 0 {
            let filled = Repacked::new(&with(count)).expect("these fit");
            self.assign(&filled);
        }
        count
    }

    #[inline]
    fn fill(&self) -> f32 {
        (self.len() * self.layout.entry_bytes()) as f32 * (1.0 / CAPACITY_BYTES as f32)
    }

    fn is_sparse(&self) -> bool {
        self.len() * self.layout.entry_bytes() < CAPACITY_BYTES * 2 / 5
    }

    fn try_absorb(&mut self, right: &Self) -> bool {
        let parts = [self.all(), right.all()];
        let fits = Shape::of(&parts).bytes() <= CAPACITY_BYTES * 7 / 8;
        if fits {
            let merged = Repacked::new(&parts).expect("these fit");
            self.assign(&merged);
        }
        fits
    }
}
