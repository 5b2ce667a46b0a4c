//! Ordering the requests that recreate the ranges, so that each again records its master: the range that it was split
//! out of.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use dialbook_engine::Store;
use dialbook_index::ranges::{Piece, Properties};

use crate::subscribers::records::{Fields, SPLIT, Value};
use crate::subscribers::{Name, Setup};
use crate::{Span, stored_ranges};

/// A range as it was entered.
struct Block {
    master: Option<Span>,
    lowest_fragment: Span,
    depth: usize,
    /// What to enter it with. Its fragments get their own fields once all cuts are made.
    fields: Fields,
}

/// Each item is a range to enter or, if it has old fields too, to update.
pub(super) fn rebuild(store: &Store, setup: &Setup) -> impl Iterator<Item = (Span, Option<Fields>, Fields)> + use<> {
    let mut pieces: Vec<Piece<Fields>> = stored_ranges::scan(store, Span::ALL).collect();
    for piece in pieces.iter_mut().filter(|_| !setup.split_ranges) {
        (piece.block, piece.master) = (piece.span, None);
        piece.value.remove(&SPLIT);
    }
    let blocks = blocks(&pieces);
    let mut entries: Vec<_> = blocks.iter().collect();
    // Each split must leave part of the master. So work inwards from both ends, towards the master's lowest fragment.
    entries.sort_by_cached_key(|(span, block)| {
        let is_above = block.master.is_some_and(|master| blocks[&master].lowest_fragment < **span);
        (block.depth, is_above.then_some(Reverse(**span)))
    });
    let entries: Vec<_> = entries.into_iter().map(|(span, block)| (*span, None, block.fields.clone())).collect();
    let updates = pieces.into_iter().filter_map(move |piece| {
        let entered = &blocks[&piece.block].fields;
        (*entered != piece.value).then(|| (piece.span, Some(entered.clone()), piece.value))
    });
    entries.into_iter().chain(updates)
}

fn blocks(pieces: &[Piece<Fields>]) -> BTreeMap<Span, Block> {
    let mut masters_first: Vec<_> = pieces.iter().collect();
    masters_first.sort_by_key(|piece| (piece.block.first(), Reverse(piece.block.last())));
    masters_first.dedup_by_key(|piece| piece.block);
    let mut blocks = BTreeMap::<Span, Block>::new();
    for piece in masters_first {
        // A range whose master is missing can only be entered on its own.
        let master_span = piece.master.filter(|master| blocks.contains_key(master));
        let master = master_span.map(|master| &blocks[&master]);
        let mut fields = match master {
            Some(master) if master.fields.agrees_with(&piece.value) => placeholder(&master.fields),
            _ => piece.value.clone(),
        };
        if piece.span != piece.block && !fields.may_split() {
            fields.set_may_split(true);
        }
        let depth = master.map_or(0, |master| master.depth + 1);
        blocks.insert(piece.block, Block { master: master_span, lowest_fragment: piece.span, depth, fields });
    }
    blocks
}

/// Returns placeholder fields that differ from `fields`. A range can't be split out with its master's fields, but can
/// be updated to them later.
fn placeholder(fields: &Fields) -> Fields {
    const CLDBL: Name = Name::Tagged(1);
    let mut other = fields.clone();
    if other.remove(&CLDBL).is_none() {
        other.set(&CLDBL, Value::Text("0".into()));
    }
    other
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Digits;

    #[test]
    fn a_range_whose_master_is_missing_is_entered_by_itself() {
        let span = |first, last| Span::new(Digits::parse(first).unwrap(), Digits::parse(last).unwrap()).unwrap();
        let (own, master) = (span(b"120", b"129"), Some(span(b"100", b"199")));
        let blocks = blocks(&[Piece { span: own, block: own, master, value: Fields::default() }]);
        assert_eq!((blocks[&own].master, blocks[&own].depth), (None, 0));
    }
}
