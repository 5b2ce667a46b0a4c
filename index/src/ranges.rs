//! The range map: disjoint ranges that split when another is entered inside them, and heal when it is deleted.
//!
//! A *block* is a range as it was entered. Entering an inner block cuts its *master* into *fragments*. What is
//! stored is the flat row of [`Piece`]s that results, so a lookup is one search however deep the nesting.
//!
//! Invariants: a block's fragments and inner blocks tile its extent; at least one fragment always remains; and
//! no two fragments of a block are adjacent. An open transaction may try an operation on a mix of old and new pieces,
//! so where they don't hold the result is meaningless, but there is no panic.

use crate::{Digits, Span};

/// At most this many distinct fragment values are compared. With more, a heal that fails still names two fragments that
/// differ, but perhaps not the lowest two.
const COMPARED_VALUES: usize = 64;

/// What a range holds.
pub trait Properties: Clone {
    /// Equality, apart from whether the range may be split.
    fn agrees_with(&self, other: &Self) -> bool;
    fn may_split(&self) -> bool;
    fn set_may_split(&mut self, may_split: bool);
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Piece<V> {
    pub span: Span,
    /// The extent of the block that this is, or is a fragment of. No two blocks have the same.
    pub block: Span,
    /// The extent of the block that `block` was cut from.
    pub master: Option<Span>,
    pub value: V,
}

impl<V> Piece<V> {
    pub fn plain(span: Span, value: V) -> Self {
        Self { span, block: span, master: None, value }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum InsertError {
    /// A piece has exactly these ends.
    Exists,
    /// The range overlaps this piece and can't be cut out of it.
    Overlaps(Span),
    OverlapsSeveral,
    LeavesSingleNumber,
    SameProperties(Span),
    SplitForbidden(Span),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DeleteError {
    NotFound,
    /// The piece is a fragment, and this is the lowest piece cut from its block.
    HasInnerBlock(Span),
    /// Two fragments of the master disagree, so there is no telling what the range should become.
    FragmentsDiffer(Span, Span),
}

/// Whether ranges split and heal, or every overlap is refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Healing {
    On,
    Off,
}

/// Ordered storage for pieces, keyed by their first number. The operations of the map are its provided methods.
pub trait RangeMap {
    type Value: Properties;

    /// The last piece that starts at or before `number`.
    fn floor(&self, number: Digits) -> Option<Piece<Self::Value>>;
    /// The first piece that starts at or after `number`.
    fn ceiling(&self, number: Digits) -> Option<Piece<Self::Value>>;
    /// Stores a piece, in place of any that starts at the same number.
    fn store(&mut self, piece: &Piece<Self::Value>);
    fn discard(&mut self, first: Digits);
    /// The lowest fragment of `block` for each value that they have, in any order, and without a walk over the rest.
    /// Values that agree need to be there only once.
    fn distinct_fragments(&self, block: Span) -> impl Iterator<Item = Piece<Self::Value>>;
    /// Whether fragments of `block` may disagree.
    fn is_uneven(&self, block: Span) -> bool;
    fn set_uneven(&mut self, block: Span, uneven: bool);

    fn covering(&self, number: Digits) -> Option<Piece<Self::Value>> {
        self.floor(number).filter(|piece| number <= piece.span.last())
    }

    fn exactly(&self, span: Span) -> Option<Piece<Self::Value>> {
        self.floor(span.first()).filter(|piece| piece.span == span)
    }

    /// The pieces that overlap `span`, in order.
    fn overlapping(&self, span: Span) -> impl Iterator<Item = Piece<Self::Value>> {
        let first = self.covering(span.first()).or_else(|| self.ceiling(span.first()));
        let after = |last: Digits| last.next().or_else(|| Digits::new(last.len() + 1, 0));
        std::iter::successors(first, move |piece| self.ceiling(after(piece.span.last())?))
            .take_while(move |piece| piece.span.first() <= span.last())
    }

    /// Enters a block, whose ends have one length.
    fn insert(&mut self, span: Span, value: Self::Value, healing: Healing) -> Result<(), InsertError> {
        let mut overlapping = self.overlapping(span);
        let (host, several) = (overlapping.next(), overlapping.next().is_some());
        drop(overlapping);
        let Some(host) = host else {
            self.store(&Piece::plain(span, value));
            return Ok(());
        };
        match healing {
            Healing::Off => return Err(InsertError::Overlaps(host.span)),
            Healing::On if several => return Err(InsertError::OverlapsSeveral),
            Healing::On => {}
        }
        for span in leftovers(&host, span, &value)?.into_iter().flatten() {
            self.store(&Piece { span, ..host.clone() });
        }
        self.store(&Piece { span, block: span, master: Some(host.block), value });
        Ok(())
    }

    /// Gives a stored piece a new value.
    fn update(&mut self, piece: Piece<Self::Value>, value: Self::Value) {
        if piece.span != piece.block && !value.agrees_with(&piece.value) {
            self.set_uneven(piece.block, true);
        }
        self.store(&Piece { value, ..piece });
    }

    /// Deletes the piece with exactly these ends. An inner block gives its numbers back to its master.
    fn delete(&mut self, span: Span, healing: Healing) -> Result<(), DeleteError> {
        let piece = self.exactly(span).ok_or(DeleteError::NotFound)?;
        match (healing, piece.master) {
            (Healing::Off, _) => flatten(self, &piece),
            (Healing::On, _) if piece.span != piece.block => {
                let inner = self.overlapping(piece.block).find(|other| other.block != piece.block);
                return Err(inner.map_or(DeleteError::NotFound, |inner| DeleteError::HasInnerBlock(inner.span)));
            }
            (Healing::On, Some(master)) => return heal(self, span, master),
            (Healing::On, None) => {}
        }
        self.discard(span.first());
        Ok(())
    }
}

/// What cutting `span` out of `host` leaves below and above it.
fn leftovers<V: Properties>(host: &Piece<V>, span: Span, value: &V) -> Result<[Option<Span>; 2], InsertError> {
    let below = span.first().previous().and_then(|last| Span::new(host.span.first(), last));
    let above = span.last().next().and_then(|first| Span::new(first, host.span.last()));
    if host.span == span {
        Err(InsertError::Exists)
    } else if !host.span.encloses(span) {
        Err(InsertError::Overlaps(host.span))
    } else if below.into_iter().chain(above).any(Span::is_single) {
        Err(InsertError::LeavesSingleNumber)
    } else if host.value.agrees_with(value) {
        Err(InsertError::SameProperties(host.span))
    } else if !host.value.may_split() {
        Err(InsertError::SplitForbidden(host.span))
    } else {
        Ok([below, above])
    }
}

fn heal<M: RangeMap + ?Sized>(map: &mut M, span: Span, master: Span) -> Result<(), DeleteError> {
    if map.is_uneven(master) {
        check_fragments_agree(map, master)?;
        map.set_uneven(master, false);
    }
    let beside = [span.first().previous(), span.last().next()].into_iter().flatten();
    let beside: Vec<_> = beside.filter_map(|number| map.covering(number)).filter(|it| it.block == master).collect();
    let fragment = beside.first().cloned().or_else(|| map.distinct_fragments(master).next());
    let mut healed = Piece { span, ..fragment.ok_or(DeleteError::NotFound)? };
    healed.value.set_may_split(true);
    map.discard(span.first());
    for fragment in beside {
        healed.span = healed.span.union(fragment.span);
        healed.value.set_may_split(healed.value.may_split() && fragment.value.may_split());
        map.discard(fragment.span.first());
    }
    map.store(&healed);
    Ok(())
}

fn check_fragments_agree<M: RangeMap + ?Sized>(map: &M, block: Span) -> Result<(), DeleteError> {
    let mut fragments: Vec<_> = map.distinct_fragments(block).take(COMPARED_VALUES).collect();
    if fragments.len() == COMPARED_VALUES {
        // With so many values, the lowest two that differ are most likely near the start.
        fragments.extend(map.overlapping(block).take(COMPARED_VALUES).filter(|piece| piece.block == block));
    }
    fragments.sort_unstable_by_key(|fragment| fragment.span.first());
    let Some(lowest) = fragments.first() else { return Ok(()) };
    match fragments.iter().find(|other| !other.value.agrees_with(&lowest.value)) {
        Some(other) => Err(DeleteError::FragmentsDiffer(lowest.span, other.span)),
        None => Ok(()),
    }
}

/// Makes plain blocks of all pieces related to `piece`, so that a hole among them breaks no invariant.
fn flatten<M: RangeMap + ?Sized>(map: &mut M, piece: &Piece<M::Value>) {
    let mut outermost = piece.clone();
    while let Some(fragment) = outermost.master.and_then(|master| map.distinct_fragments(master).next()) {
        outermost = fragment;
    }
    for piece in map.overlapping(outermost.block).collect::<Vec<_>>() {
        map.set_uneven(piece.block, false);
        map.store(&Piece::plain(piece.span, piece.value));
    }
}
