//! Which pages are free, in chunks of one huge page.
//!
//! A new page is the first free one in one fixed order of the chunks. So the pages in use gather in the early chunks,
//! and those that a checkpoint or a deletion frees tend to empty whole late ones.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::{DerefMut, Range};
use std::ptr::NonNull;

use super::PAGE_BYTES;
use super::mapping::{MAPPING_BYTES, Mapping, system_page_bytes};

const CHUNK_PAGES: usize = MAPPING_BYTES / PAGE_BYTES;
/// A huge page is resident as a whole from its first use, so an arena of up to this many chunks asks for none.
const SMALL_CHUNKS: usize = 2;
/// A huge page is not broken up to release fewer pages than this.
const LEAST_RELEASED_PAGES: usize = CHUNK_PAGES / 16;

pub(super) struct Arena {
    /// By address.
    chunks: BTreeMap<usize, Chunk>,
    /// The addresses of the chunks that have a free page. The highest is used first, as it is usually the oldest.
    with_space: BTreeSet<usize>,
    allocated_pages: usize,
}

impl Arena {
    pub const fn new() -> Self {
        Self { chunks: BTreeMap::new(), with_space: BTreeSet::new(), allocated_pages: 0 }
    }

    pub fn allocated_pages(&self) -> usize {
        self.allocated_pages
    }

    pub fn allocate(&mut self) -> NonNull<u8> {
        let address = self.with_space.last().copied().unwrap_or_else(|| self.grow());
        let wants_huge = self.chunks.len() > SMALL_CHUNKS;
        let chunk = self.chunks.get_mut(&address).expect("a chunk with space is in the arena");
        let page = chunk.allocate();
        if chunk.free.is_empty() {
            // The kernel then gathers its small pages into a huge one, in its own time.
            chunk.set_huge(wants_huge);
            self.with_space.remove(&address);
        }
        self.allocated_pages += 1;
        page
    }

    /// Takes back a page from [`Self::allocate`], to which nothing refers any more.
    pub fn free(&mut self, page: NonNull<u8>) {
        let offset = page.addr().get() % MAPPING_BYTES;
        let address = page.addr().get() - offset;
        let chunk = self.chunks.get_mut(&address).expect("a page's chunk is in the arena");
        if chunk.free.is_empty() {
            self.with_space.insert(address);
        }
        chunk.free.insert(offset / PAGE_BYTES);
        chunk.has_freed = true;
        self.allocated_pages -= 1;
    }

    #[cold]
    fn grow(&mut self) -> usize {
        let (mapping, is_huge) = (Mapping::new(), self.chunks.len() >= SMALL_CHUNKS);
        mapping.set_huge(is_huge);
        let address = mapping.address();
        self.chunks.insert(address, Chunk { mapping, free: PageSet::FULL, is_huge, has_freed: false });
        self.with_space.insert(address);
        address
    }

    /// Unmaps the empty chunks, and discards the free parts of others. The arena is locked for one short step at a
    /// time, as a shard may be waiting for it.
    pub fn release_free<Locked: DerefMut<Target = Self>>(lock: impl Fn() -> Locked) {
        let addresses: Vec<usize> = lock().with_space.iter().copied().collect();
        for address in addresses {
            let empty = lock().take_if_empty(address);
            drop(empty);
            let runs = lock().chunks.get_mut(&address).map(Chunk::prepare_release).unwrap_or_default();
            for run in runs {
                if let Some(chunk) = lock().chunks.get(&address) {
                    chunk.discard_if_free(run);
                }
            }
        }
    }

    fn take_if_empty(&mut self, address: usize) -> Option<Chunk> {
        self.chunks.get(&address).filter(|chunk| chunk.free == PageSet::FULL)?;
        self.with_space.remove(&address);
        self.chunks.remove(&address)
    }
}

struct Chunk {
    mapping: Mapping,
    free: PageSet,
    is_huge: bool,
    /// Whether a page was freed since the last release.
    has_freed: bool,
}

impl Chunk {
    fn allocate(&mut self) -> NonNull<u8> {
        self.mapping.at(self.free.pop_first().expect("the chunk has space") * PAGE_BYTES)
    }

    fn set_huge(&mut self, is_huge: bool) {
        if self.is_huge != is_huge {
            self.is_huge = is_huge;
            self.mapping.set_huge(is_huge);
        }
    }

    /// The runs of free pages that are worth discarding, each of whole pages of the system's.
    fn prepare_release(&mut self) -> Vec<Range<usize>> {
        let mut runs: Vec<Range<usize>> = Vec::new();
        if !std::mem::take(&mut self.has_freed) {
            return runs;
        }
        let step = system_page_bytes().clamp(PAGE_BYTES, MAPPING_BYTES) / PAGE_BYTES;
        for start in (0..CHUNK_PAGES).step_by(step).filter(|&start| self.free.contains_all(start..start + step)) {
            match runs.last_mut() {
                Some(run) if run.end == start => run.end += step,
                _ => runs.push(start..start + step),
            }
        }
        if self.is_huge && runs.iter().map(Range::len).sum::<usize>() < LEAST_RELEASED_PAGES {
            return Vec::new();
        }
        // Otherwise the kernel would fill the gaps again, to make a huge page.
        self.set_huge(false);
        runs
    }

    fn discard_if_free(&self, pages: Range<usize>) {
        if self.free.contains_all(pages.clone()) {
            // SAFETY: the pages are free, and none can be allocated while the chunk is borrowed.
            unsafe { self.mapping.discard(pages.start * PAGE_BYTES..pages.end * PAGE_BYTES) };
        }
    }
}

/// A bit for each page of a chunk.
#[derive(PartialEq)]
struct PageSet([u64; CHUNK_PAGES / 64]);

impl PageSet {
    const FULL: Self = Self([u64::MAX; _]);

    fn is_empty(&self) -> bool {
        self.0.iter().all(|&word| word == 0)
    }

    fn contains_all(&self, mut pages: Range<usize>) -> bool {
        pages.all(|page| self.0[page / 64] >> (page % 64) & 1 == 1)
    }

    fn insert(&mut self, page: usize) {
        self.0[page / 64] |= 1 << (page % 64);
    }

    fn pop_first(&mut self) -> Option<usize> {
        let (index, word) = self.0.iter_mut().enumerate().find(|(_, word)| **word != 0)?;
        let bit = word.trailing_zeros() as usize;
        *word &= *word - 1;
        Some(index * 64 + bit)
    }
}
