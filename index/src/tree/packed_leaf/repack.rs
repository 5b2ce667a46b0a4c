//! Making a page of parts of others, at the narrowest layout that they allow.

use std::ops::Range;

use super::layout::{Layout, Radix, is_wide};
use super::{CAPACITY_BYTES, PackedLeaf};
use crate::Code;
use crate::pages::{CONTENT_BYTES, Content};
use crate::tree::Leaf;

/// Entries that follow one another.
#[derive(Clone)]
pub(super) enum Part<'a> {
    Of(&'a PackedLeaf, Range<usize>),
    One(u64, Code),
}

impl Part<'_> {
    fn len(&self) -> usize {
        match self {
            Self::Of(_, places) => places.len(),
            Self::One(..) => 1,
        }
    }

    fn key(&self, at: usize) -> u64 {
        match self {
            Self::Of(leaf, places) => leaf.key(places.start + at),
            Self::One(key, _) => *key,
        }
    }

    fn code(&self, at: usize) -> Code {
        match self {
            Self::Of(leaf, places) => leaf.value(places.start + at),
            Self::One(_, code) => *code,
        }
    }

    fn is_decimal(&self) -> bool {
        matches!(self, Self::Of(leaf, _) if leaf.layout.radix == Radix::Decimal)
            || (0..self.len()).all(|at| Radix::Decimal.admits(self.key(at)))
    }

    fn has_wide_codes(&self) -> bool {
        !matches!(self, Self::Of(leaf, _) if !leaf.layout.has_wide_codes())
            && (0..self.len()).any(|at| is_wide(self.code(at)))
    }
}

/// What a page of some parts would be like.
#[derive(Clone, Copy)]
pub(super) struct Shape {
    pub layout: Layout,
    pub base: u64,
    pub len: usize,
}

impl Shape {
    pub fn of(parts: &[Part<'_>]) -> Self {
        let radix = if parts.iter().all(Part::is_decimal) { Radix::Decimal } else { Radix::Binary };
        let filled = || parts.iter().filter(|part| part.len() > 0);
        let base = filled().next().map_or(0, |part| radix.rank(part.key(0)));
        let last = filled().next_back().map_or(0, |part| radix.rank(part.key(part.len() - 1)));
        let layout = Layout::new(radix, last - base, parts.iter().any(Part::has_wide_codes));
        Self { layout, base, len: parts.iter().map(Part::len).sum() }
    }

    pub fn bytes(self) -> usize {
        self.len * self.layout.entry_bytes()
    }
}

/// A page's content, before it has a page.
pub(super) struct Repacked {
    pub shape: Shape,
    pub content: Content,
}

impl Repacked {
    /// `None` if the parts don't fit a page.
    pub fn new(parts: &[Part<'_>]) -> Option<Self> {
        let shape = Some(Shape::of(parts)).filter(|shape| shape.bytes() <= CAPACITY_BYTES)?;
        let (layout, width) = (shape.layout, shape.layout.entry_bytes());
        let (mut content, mut len) = ([0; CONTENT_BYTES], 0);
        for part in parts {
            match part {
                Part::Of(leaf, places) if leaf.layout == layout => {
                    let bytes = &leaf.page.content()[places.start * width..places.end * width];
                    content[len * width..][..bytes.len()].copy_from_slice(bytes);
                }
                Part::Of(leaf, places) if leaf.layout.radix == layout.radix => {
                    for (to, from) in (len..).zip(places.clone()) {
                        layout.write(&mut content, to, leaf.base + leaf.distance(from), leaf.value(from));
                    }
                }
                _ => {
                    for at in 0..part.len() {
                        layout.write(&mut content, len + at, layout.radix.rank(part.key(at)), part.code(at));
                    }
                }
            }
            len += part.len();
        }
        Some(Self { shape, content })
    }
}
