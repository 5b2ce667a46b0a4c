//! Reading, changing and deleting a profile, whoever has it.

use dialbook_engine::Txn;

use super::stored_profile::{Access, StoredProfile};
use super::{entities, pools, ranges};
use crate::subscribers::records::{Fields, SPLIT, Value};
use crate::subscribers::storage::subscribers;
use crate::subscribers::{Changes, Name, Owner, Profile, ProfileHolder, ProfileKind, Setup, SubscriberError, Target};

pub fn read(txn: &mut Txn<'_>, setup: &Setup, target: &Target) -> Result<Profile, SubscriberError> {
    let found = StoredProfile::new(txn, setup, target, Access::Read)?;
    let is_hosted_elsewhere = found.is_hosted_elsewhere(setup);
    let (owner, mut fields) = found.into_parts();
    if let Owner::Pool(id) = &owner {
        pools::apply_host_type(txn, setup, id, &mut fields);
    }
    let mut profile = Profile::new(setup.schema, owner, fields, |serial| entities::load(txn, serial));
    profile.documents.retain(|_| !is_hosted_elsewhere);
    Ok(profile)
}

pub fn update(txn: &mut Txn<'_>, setup: &Setup, target: &Target, changes: &Changes) -> Result<(), SubscriberError> {
    if changes.has_fixed_field {
        return Err(SubscriberError::NotUpdatable);
    }
    let (found, holder) = (StoredProfile::new(txn, setup, target, Access::Write)?, target.holder());
    let mut fields = found.fields().clone();
    apply(txn, setup, holder, changes, &mut fields)?;
    complete(setup, holder, found.kind(), &mut fields, |name| found.fields().get(name).is_some())?;
    if let StoredProfile::Pool(id, pool) = &found {
        pools::check_change(txn, setup, id, pool, changes, &mut fields)?;
    }
    found.store(txn, &changes.keys, fields)
}

pub fn create_documents(
    txn: &mut Txn<'_>,
    setup: &Setup,
    target: &Target,
    given: &Changes,
) -> Result<(), SubscriberError> {
    let found = StoredProfile::new(txn, setup, target, Access::Write)?;
    let mut names = given.values.sets().map(|(name, _)| name).chain(given.references.sets().map(|(name, _)| name));
    if given.has_repeat() {
        Err(SubscriberError::WrongCount)
    } else if !found.is_hosted_elsewhere(setup) && names.any(|name| found.fields().get(name).is_some()) {
        Err(SubscriberError::DocumentExists)
    } else {
        update(txn, setup, target, given)
    }
}

pub fn delete(txn: &mut Txn<'_>, setup: &Setup, target: &Target) -> Result<(), SubscriberError> {
    match StoredProfile::new(txn, setup, target, Access::Write)? {
        StoredProfile::Subscriber(subscriber) if subscriber.membership.is_some() => {
            return Err(SubscriberError::InPool);
        }
        StoredProfile::Subscriber(subscriber) => subscribers::remove(txn, &subscriber.keys),
        StoredProfile::Range(piece) => ranges::delete(txn, setup, piece.span)?,
        StoredProfile::Pool(id, pool) => pools::delete(txn, setup, &id, &pool)?,
    }
    Ok(())
}

#[inline]
pub fn apply(
    txn: &Txn<'_>,
    setup: &Setup,
    holder: ProfileHolder,
    changes: &Changes,
    fields: &mut Fields,
) -> Result<(), SubscriberError> {
    if !setup.split_ranges && holder == ProfileHolder::Subscriber && changes.sets(&SPLIT) {
        return Err(SubscriberError::SplitDisabled);
    }
    changes.references.try_map(|name| entities::require(txn, name).map(Value::Entity))?.apply(&mut fields.0)?;
    changes.values.apply(&mut fields.0)?;
    fields.0.sort_by(|(one, _), (other, _)| one.cmp(other));
    Ok(())
}

/// Sets the default of each absent field that `is_eligible` accepts. Fails if such a field is required and has no
/// default.
#[inline]
pub fn complete(
    setup: &Setup,
    holder: ProfileHolder,
    kind: ProfileKind,
    fields: &mut Fields,
    is_eligible: impl Fn(&Name) -> bool,
) -> Result<(), SubscriberError> {
    let is_off = |name: &Name| !setup.split_ranges && holder == ProfileHolder::Subscriber && *name == SPLIT;
    for field in setup.schema.profile(holder).fields.iter().filter(|field| field.is_needed_in(kind)) {
        let name = &field.stored;
        if fields.get(name).is_none() && is_eligible(name) && !is_off(name) {
            fields.set(name, Value::Text(field.default.clone().ok_or(SubscriberError::WrongCount)?));
        }
    }
    Ok(())
}
