//! Single DNs.

use dialbook_engine::Txn;
use dialbook_index::ranges::RangeMap;

use super::entities;
use super::substitution::{self, Source};
use crate::codec::Records;
use crate::portability::tables::{dn_key, imsi_key};
use crate::portability::{BlockFields, DnRecord, FieldChanges, Fields, ImsiRecord, PortabilityError, Settings};
use crate::stored_ranges::StoredRanges;
use crate::{Dn, Imsi, Number, Span};

#[inline]
pub fn enter(
    txn: &mut Txn<'_>,
    settings: &Settings,
    dns: &[Dn],
    fields: &Fields,
    force: bool,
) -> Result<(), PortabilityError> {
    fields.check_associations()?;
    check_enterable(txn, settings, dns)?;
    if force {
        erase_all(txn, dns)?;
    } else if let Some(&dn) = dns.iter().find(|&&dn| txn.get(dn_key(dn)).is_some()) {
        return Err(PortabilityError::DnExists(dn));
    }
    entities::require_or_create(txn, settings, fields)?;
    for &dn in dns {
        substitution::check(txn, Source::Dn { dn, referrers: 0 }, &Fields::default(), fields)?;
        txn.save(dn_key(dn), &DnRecord { fields: *fields, imsi: None, referrers: 0 });
        substitution::count_referrer(txn, fields.nsdn, 1);
    }
    Ok(())
}

pub fn update(
    txn: &mut Txn<'_>,
    settings: &Settings,
    dns: &[Dn],
    changes: &FieldChanges,
) -> Result<(), PortabilityError> {
    let takes_own_route = changes.sp.is_some() || changes.values().entities().next().is_some();
    for &dn in dns {
        let old: DnRecord = txn.load(dn_key(dn)).ok_or(PortabilityError::NotFound)?;
        let mut new = old;
        if let Some(imsi) = new.imsi.take_if(|_| takes_own_route) {
            detach_from_imsi(txn, imsi, dn);
            new.fields.sp = None;
        }
        new.fields = changes.applied_to(&new.fields);
        new.fields.check_associations()?;
        entities::require_or_create(txn, settings, &new.fields)?;
        substitution::check(txn, Source::Dn { dn, referrers: old.referrers }, &old.fields, &new.fields)?;
        txn.save(dn_key(dn), &new);
        if old.fields.nsdn != new.fields.nsdn {
            substitution::count_referrer(txn, old.fields.nsdn, -1);
            substitution::count_referrer(txn, new.fields.nsdn, 1);
        }
    }
    Ok(())
}

pub fn delete(txn: &mut Txn<'_>, dn: Dn) -> Result<(), PortabilityError> {
    txn.get(dn_key(dn)).ok_or(PortabilityError::NotFound)?;
    erase_all(txn, &[dn])
}

/// The checks that `force` does not override.
#[inline]
pub(super) fn check_enterable(txn: &mut Txn<'_>, settings: &Settings, dns: &[Dn]) -> Result<(), PortabilityError> {
    dns.iter().try_for_each(|dn| settings.check_unprotected(Span::only(dn.digits())))?;
    let blocks = StoredRanges::<BlockFields>::of(txn);
    let mut around = dns.iter().filter(|_| settings.self_heal).filter_map(|dn| blocks.covering(dn.digits()));
    around.find(|block| !block.value.split).map_or(Ok(()), |block| Err(PortabilityError::BlockMayNotSplit(block.span)))
}

/// Removes those of the DNs that exist, from their IMSIs too.
pub(super) fn erase_all(txn: &mut Txn<'_>, dns: &[Dn]) -> Result<(), PortabilityError> {
    dns.iter().try_for_each(|&dn| substitution::check_unreferred(txn, dn))?;
    for &dn in dns {
        let Some(old) = txn.load::<DnRecord>(dn_key(dn)) else { continue };
        txn.remove(dn_key(dn));
        substitution::count_referrer(txn, old.fields.nsdn, -1);
        old.imsi.into_iter().for_each(|imsi| detach_from_imsi(txn, imsi, dn));
    }
    Ok(())
}

/// Takes a DN off an IMSI's list. The IMSI stays, even if that was its last.
pub(super) fn detach_from_imsi(txn: &mut Txn<'_>, imsi: Imsi, dn: Dn) {
    if let Some(mut record) = txn.load::<ImsiRecord>(imsi_key(imsi)) {
        record.dns.retain(|other| *other != dn);
        txn.save(imsi_key(imsi), &record);
    }
}
