//! IMEIs and IMEI blocks.

use dialbook_engine::{TableId, Txn};
use dialbook_index::ranges::{Healing, InsertError, RangeMap};

use crate::codec::Records;
use crate::portability::tables::{IMEI_BLOCKS, LISTED_IMSIS, imei_key};
use crate::portability::{ImeiChanges, ImeiRecord, ListChanges, Lists, PortabilityError};
use crate::stored_ranges::{RangeValue, StoredRanges};
use crate::{Imei, Imsi, Number, Span};

impl RangeValue for Lists {
    const PIECES: TableId = IMEI_BLOCKS;
    const UNEVEN: Option<TableId> = None;
}

/// Creates an IMEI. A request with nothing but IMSIs adds them to one that exists.
pub fn enter(txn: &mut Txn<'_>, imei: Imei, given: &ImeiChanges, force: bool) -> Result<(), PortabilityError> {
    let only_adds = !given.imsis.is_empty() && given.svn.is_none() && given.lists == ListChanges::default();
    let start = match txn.load(imei_key(imei)) {
        Some(old) if only_adds && !force => old,
        Some(_) if !force => return Err(PortabilityError::ImeiExists(imei)),
        _ => ImeiRecord::default(),
    };
    txn.save(imei_key(imei), &given.applied_to(start)?);
    Ok(())
}

pub fn update(txn: &mut Txn<'_>, imei: Imei, changes: &ImeiChanges) -> Result<(), PortabilityError> {
    txn.save(imei_key(imei), &changes.applied_to(txn.load(imei_key(imei)).ok_or(PortabilityError::NotFound)?)?);
    Ok(())
}

pub fn delete(txn: &mut Txn<'_>, imei: Imei) -> Result<(), PortabilityError> {
    txn.get(imei_key(imei)).ok_or(PortabilityError::NotFound)?;
    txn.remove(imei_key(imei));
    Ok(())
}

/// Takes these IMSIs off an IMEI, or all of them if none are named.
pub fn unlist(txn: &mut Txn<'_>, imei: Imei, imsis: Option<&[Imsi]>) -> Result<(), PortabilityError> {
    let mut record: ImeiRecord = txn.load(imei_key(imei)).ok_or(PortabilityError::NotFound)?;
    if imsis.unwrap_or_default().iter().any(|imsi| !record.imsis.contains(imsi)) {
        return Err(PortabilityError::ImsiNotListed);
    }
    record.imsis.retain(|imsi| imsis.is_some_and(|gone| !gone.contains(imsi)));
    txn.save(imei_key(imei), &record);
    Ok(())
}

pub fn unlist_everywhere(txn: &mut Txn<'_>, imsi: Imsi) -> Result<(), PortabilityError> {
    let imeis = txn.referrers(LISTED_IMSIS, imsi.to_bits());
    if imeis.is_empty() {
        return Err(PortabilityError::ImsiNotListed);
    }
    imeis.into_iter().try_for_each(|imei| unlist(txn, Imei::from_key(imei), Some(&[imsi])))
}

pub fn enter_block(txn: &mut Txn<'_>, span: Span, lists: ListChanges) -> Result<(), PortabilityError> {
    StoredRanges::of(txn).insert(span, lists.applied_to(Lists::default())?, Healing::Off).map_err(|error| match error {
        InsertError::Overlaps(other) => PortabilityError::ImeiBlockOverlaps(other),
        other => other.into(),
    })
}

pub fn update_block(txn: &mut Txn<'_>, span: Span, changes: ListChanges) -> Result<(), PortabilityError> {
    let mut blocks = StoredRanges::<Lists>::of(txn);
    let old = blocks.exactly(span).ok_or(PortabilityError::NotFound)?;
    let new = changes.applied_to(old.value)?;
    blocks.update(old, new);
    Ok(())
}

pub fn delete_block(txn: &mut Txn<'_>, span: Span) -> Result<(), PortabilityError> {
    Ok(StoredRanges::<Lists>::of(txn).delete(span, Healing::Off)?)
}
