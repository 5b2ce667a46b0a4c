//! IMSIs, and the DNs on them. Both ends of the link are stored, and change together.

use dialbook_engine::Txn;

use super::{dns, entities};
use crate::codec::Records;
use crate::portability::records::insert_sorted;
use crate::portability::tables::{dn_key, imsi_key};
use crate::portability::{DnRecord, EntityKind, Fields, ImsiRecord, NumberList, PortabilityError, Settings};
use crate::{Dn, EntityId, Imsi, Number, Span};

/// Creates an IMSI with these DNs, or adds them to it. With `force`, it and they start afresh.
pub fn enter(
    txn: &mut Txn<'_>,
    settings: &Settings,
    imsi: Imsi,
    dns: &[Dn],
    sp: Option<EntityId>,
    force: bool,
) -> Result<(), PortabilityError> {
    settings.check_unprotected(Span::only(imsi.digits()))?;
    dns::check_enterable(txn, settings, dns)?;
    let mut record = match (txn.load::<ImsiRecord>(imsi_key(imsi)), sp) {
        (None, None) => return Err(PortabilityError::Inconsistent("A new IMSI needs an sp")),
        (None, Some(sp)) => ImsiRecord { sp, dns: NumberList::new() },
        (Some(old), _) if force => {
            dns::erase_all(txn, &old.dns)?;
            ImsiRecord { sp: sp.unwrap_or(old.sp), dns: NumberList::new() }
        }
        (Some(_), _) if dns.is_empty() => return Err(PortabilityError::ImsiExists(imsi)),
        (Some(old), _) => old,
    };
    sp.into_iter().try_for_each(|sp| entities::require(txn, EntityKind::Sp.with_id(sp)))?;
    if force {
        dns::erase_all(txn, dns)?;
    }
    for &dn in dns {
        match txn.load::<DnRecord>(dn_key(dn)) {
            None => attach(txn, imsi, &mut record, dn, DnRecord::default())?,
            Some(old) if old.imsi == Some(imsi) => {}
            Some(_) => return Err(PortabilityError::DnExists(dn)),
        }
    }
    txn.save(imsi_key(imsi), &record);
    Ok(())
}

pub fn change_sp(txn: &mut Txn<'_>, imsi: Imsi, sp: EntityId) -> Result<(), PortabilityError> {
    let mut record = ImsiRecord { sp, ..txn.load(imsi_key(imsi)).ok_or(PortabilityError::NotFound)? };
    entities::require(txn, record.sp_key())?;
    for dn in record.dns.clone() {
        let old = txn.load(dn_key(dn)).unwrap_or_default();
        attach(txn, imsi, &mut record, dn, old)?;
    }
    txn.save(imsi_key(imsi), &record);
    Ok(())
}

/// Moves DNs that exist onto an IMSI that exists.
pub fn move_dns(txn: &mut Txn<'_>, imsi: Imsi, dns: &[Dn]) -> Result<(), PortabilityError> {
    let mut record: ImsiRecord = txn.load(imsi_key(imsi)).ok_or(PortabilityError::NotFound)?;
    for &dn in dns {
        let old: DnRecord = txn.load(dn_key(dn)).ok_or(PortabilityError::NotFound)?;
        old.imsi.filter(|&other| other != imsi).into_iter().for_each(|other| dns::detach_from_imsi(txn, other, dn));
        attach(txn, imsi, &mut record, dn, old)?;
    }
    txn.save(imsi_key(imsi), &record);
    Ok(())
}

pub fn delete(txn: &mut Txn<'_>, imsi: Imsi) -> Result<(), PortabilityError> {
    let record: ImsiRecord = txn.load(imsi_key(imsi)).ok_or(PortabilityError::NotFound)?;
    txn.remove(imsi_key(imsi));
    dns::erase_all(txn, &record.dns)
}

/// Saves the DN with the IMSI's SP as its only entity. The caller saves `record`.
fn attach(
    txn: &mut Txn<'_>,
    imsi: Imsi,
    record: &mut ImsiRecord,
    dn: Dn,
    old: DnRecord,
) -> Result<(), PortabilityError> {
    if !insert_sorted(&mut record.dns, dn) {
        return Err(PortabilityError::TooManyDns);
    }
    let fields = Fields { sp: Some(record.sp), ..old.fields.without_routing() };
    txn.save(dn_key(dn), &DnRecord { fields, imsi: Some(imsi), ..old });
    Ok(())
}
