//! DN blocks.

use dialbook_engine::{TableId, TallyId, Txn};
use dialbook_index::ranges::RangeMap;

use super::entities;
use super::substitution::{self, Source};
use crate::Span;
use crate::portability::tables::{DN_BLOCK_FRAGMENTS, DN_BLOCKS, UNEVEN_DN_BLOCKS};
use crate::portability::{BlockFields, FieldChanges, Fields, PortabilityError, Settings};
use crate::stored_ranges::{RangeValue, StoredRanges};

impl RangeValue for BlockFields {
    const PIECES: TableId = DN_BLOCKS;
    const UNEVEN: Option<TableId> = Some(UNEVEN_DN_BLOCKS);
    const FRAGMENTS: Option<TallyId> = Some(DN_BLOCK_FRAGMENTS);

    fn count_piece(&self, txn: &mut Txn<'_>, change: i64) {
        substitution::count_referrer(txn, self.fields.nsdn, change);
    }
}

pub fn enter(txn: &mut Txn<'_>, settings: &Settings, span: Span, block: &BlockFields) -> Result<(), PortabilityError> {
    if span.is_single() {
        return Err(PortabilityError::Inconsistent("A block needs at least two DNs"));
    }
    settings.check_unprotected(span)?;
    check_fields(txn, settings, &Fields::default(), &block.fields)?;
    Ok(StoredRanges::of(txn).insert(span, *block, settings.healing())?)
}

pub fn update(
    txn: &mut Txn<'_>,
    settings: &Settings,
    span: Span,
    changes: &FieldChanges,
    split: Option<bool>,
) -> Result<(), PortabilityError> {
    let old = StoredRanges::<BlockFields>::of(txn).exactly(span).ok_or(PortabilityError::NotFound)?;
    let new = BlockFields { fields: changes.applied_to(&old.value.fields), split: split.unwrap_or(old.value.split) };
    check_fields(txn, settings, &old.value.fields, &new.fields)?;
    StoredRanges::of(txn).update(old, new);
    Ok(())
}

pub fn delete(txn: &mut Txn<'_>, settings: &Settings, span: Span) -> Result<(), PortabilityError> {
    Ok(StoredRanges::<BlockFields>::of(txn).delete(span, settings.healing())?)
}

fn check_fields(txn: &mut Txn<'_>, settings: &Settings, old: &Fields, new: &Fields) -> Result<(), PortabilityError> {
    new.check_associations()?;
    entities::require_or_create(txn, settings, new)?;
    substitution::check(txn, Source::Block, old, new)
}
