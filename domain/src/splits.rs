//! A view, for operators, of a block and the ranges that have been split out of it.

use std::iter::successors;

use dialbook_engine::Store;
use dialbook_index::ranges::Piece;

use crate::stored_ranges::{RangeValue, piece};
use crate::{Digits, Span};

/// How many pieces are taken on either side of the one asked for. A block can have half a million.
const MAX_NEIGHBOURS: usize = 50;

/// The pieces around a number, with the ends of each as two `N`s.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Splits<N> {
    /// The bounds, as entered, of the block that the number's block was split out of, or else of its own block.
    pub extent: [N; 2],
    /// Each piece's bounds and those of the block that it is a fragment of, in order. They cover the extent, unless
    /// there are too many to list.
    pub pieces: Vec<([N; 2], [N; 2])>,
    /// The index of the piece that contains the number.
    pub at: usize,
}

pub(crate) fn around<V: RangeValue, N>(store: &Store, number: Digits, end: fn(Digits) -> N) -> Option<Splits<N>> {
    let floor = |number: Digits| store.floor(V::PIECES, number.to_bits()).map(piece::<V>);
    let own = floor(number).filter(|piece| number <= piece.span.last())?;
    let extent = own.master.unwrap_or(own.block);
    let ends = |span: Span| [end(span.first()), end(span.last())];
    let walk = |step: &dyn Fn(Span) -> Option<Digits>| -> Vec<_> {
        let next = |from: &Piece<V>| floor(step(from.span).filter(|&it| extent.encloses(Span::only(it)))?);
        successors(next(&own), next).take(MAX_NEIGHBOURS).map(|it| (ends(it.span), ends(it.block))).collect()
    };
    let mut pieces = walk(&|span| span.first().previous());
    pieces.reverse();
    let at = pieces.len();
    pieces.push((ends(own.span), ends(own.block)));
    pieces.extend(walk(&|span| span.last().next()));
    Some(Splits { extent: ends(extent), pieces, at })
}
