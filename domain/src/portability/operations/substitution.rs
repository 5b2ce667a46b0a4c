//! Number substitution: a public DN or block names a private DN to stand in for it, or the reverse.
//!
//! Any number of records may share a substitute, which must have no substitute itself. The one exception is a pair: two
//! DNs that name each other, and that no other record names.

use dialbook_engine::Txn;

use crate::Dn;
use crate::codec::Records;
use crate::portability::tables::dn_key;
use crate::portability::{DnRecord, Fields, PortabilityError};

/// The record whose fields change.
#[derive(Clone, Copy)]
pub enum Source {
    Dn { dn: Dn, referrers: u64 },
    Block,
}

/// Checks that a record may go from the `old` fields, which are the defaults if it is new, to the `new`.
#[inline]
pub fn check(txn: &Txn<'_>, source: Source, old: &Fields, new: &Fields) -> Result<(), PortabilityError> {
    if let Source::Dn { dn, referrers: referrers @ 1.. } = source
        && old.st != new.st
    {
        return Err(PortabilityError::Substitution { dn, referrers });
    }
    match (old.nsdn, new.nsdn) {
        (_, None) => Ok(()),
        (None, Some(substitute)) => check_link(txn, source, new, substitute),
        (Some(_), Some(_)) if (old.nsdn, old.st) == (new.nsdn, new.st) => Ok(()),
        (Some(dn), Some(_)) => Err(PortabilityError::Substitution {
            dn,
            referrers: txn.load(dn_key(dn)).map_or(0, |it: DnRecord| it.referrers),
        }),
    }
}

fn check_link(txn: &Txn<'_>, source: Source, fields: &Fields, substitute: Dn) -> Result<(), PortabilityError> {
    let target: DnRecord = txn.load(dn_key(substitute)).ok_or(PortabilityError::SubstituteNotFound(substitute))?;
    if target.fields.st == fields.st || matches!(source, Source::Dn { dn, .. } if dn == substitute) {
        return Err(PortabilityError::SameSubscriberType(target.fields.st));
    }
    match (source, target.fields.nsdn) {
        (Source::Dn { dn, referrers: 1 }, Some(partner)) if partner == dn => Ok(()),
        (Source::Dn { dn, referrers: referrers @ 1.. }, _) => Err(PortabilityError::Substitution { dn, referrers }),
        (_, Some(_)) => Err(PortabilityError::Substitution { dn: substitute, referrers: target.referrers }),
        (_, None) => Ok(()),
    }
}

/// Updates a substitute's reference count when a record that names it is added or removed.
#[inline]
pub fn count_referrer(txn: &mut Txn<'_>, substitute: Option<Dn>, change: i64) {
    if let Some(key) = substitute.map(dn_key)
        && let Some(target) = txn.load::<DnRecord>(key)
    {
        txn.save(key, &DnRecord { referrers: target.referrers.saturating_add_signed(change), ..target });
    }
}

/// A DN can be deleted or overwritten only when nothing substitutes to it.
pub fn check_unreferred(txn: &Txn<'_>, dn: Dn) -> Result<(), PortabilityError> {
    match txn.load(dn_key(dn)) {
        Some(DnRecord { referrers: referrers @ 1.., .. }) => Err(PortabilityError::Substitution { dn, referrers }),
        _ => Ok(()),
    }
}
