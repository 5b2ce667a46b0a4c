//! Ranges of MSISDNs, IMSIs and IMEIs, all on one range map.

use dialbook_engine::Txn;
use dialbook_index::ranges::{Healing, Piece, RangeMap};

use crate::Span;
use crate::stored_ranges::StoredRanges;
use crate::subscribers::records::Fields;
use crate::subscribers::{Key, KeyKind, Setup, SubscriberError};

/// The span between two different numbers of one kind and length, in either order.
pub fn span<'k>(bounds: impl IntoIterator<Item = &'k Key>) -> Result<Span, SubscriberError> {
    let mut bounds = bounds.into_iter();
    let (Some(one), Some(other), None) = (bounds.next(), bounds.next(), bounds.next()) else {
        return Err(SubscriberError::BadRange);
    };
    let ends = one.position().zip(other.position()).filter(|_| one.has_same_kind_and_length(other) && one != other);
    ends.and_then(|(one, other)| Span::new(one.min(other), one.max(other))).ok_or(SubscriberError::BadRange)
}

/// The range with these two bounds, or around this one number.
pub fn find(txn: &mut Txn<'_>, keys: &[Key]) -> Result<Piece<Fields>, SubscriberError> {
    let found = match keys {
        [number] => number.position().and_then(|position| StoredRanges::of(txn).covering(position)),
        bounds => span(bounds).ok().and_then(|span| StoredRanges::of(txn).exactly(span)),
    };
    found.ok_or(SubscriberError::KeyNotFound)
}

pub fn insert(txn: &mut Txn<'_>, setup: &Setup, span: Span, fields: Fields) -> Result<(), SubscriberError> {
    Ok(StoredRanges::of(txn).insert(span, fields, healing(setup, span))?)
}

/// Gives a stored piece new fields and, unless it is part of a split, new bounds.
pub fn update(txn: &mut Txn<'_>, old: Piece<Fields>, span: Span, fields: Fields) -> Result<(), SubscriberError> {
    let mut ranges = StoredRanges::of(txn);
    if span == old.span {
        ranges.update(old, fields);
    } else if old.block != old.span || old.master.is_some() {
        return Err(SubscriberError::NotAllowed);
    } else {
        ranges.delete(old.span, Healing::Off)?;
        ranges.insert(span, fields, Healing::Off)?;
    }
    Ok(())
}

pub fn delete(txn: &mut Txn<'_>, setup: &Setup, span: Span) -> Result<(), SubscriberError> {
    Ok(StoredRanges::<Fields>::of(txn).delete(span, healing(setup, span))?)
}

pub fn kind(span: Span) -> KeyKind {
    Key::at(span.first()).kind
}

fn healing(setup: &Setup, span: Span) -> Healing {
    if kind(span) == KeyKind::Imei { Healing::Off } else { setup.healing() }
}
