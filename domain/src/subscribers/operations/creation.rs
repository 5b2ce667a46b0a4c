//! New subscribers, ranges and pools.

use dialbook_engine::Txn;

use super::stored_profile::check_size;
use super::{pools, profiles, ranges};
use crate::subscribers::records::{Fields, Pool, Subscriber};
use crate::subscribers::storage::subscribers;
use crate::subscribers::{
    Changes, KeyKind, NewRecord, PoolId, ProfileHolder, ProfileKind, Setup, SubscriberError, Target, spanning, storage,
};

#[inline]
pub fn create(
    txn: &mut Txn<'_>,
    setup: &Setup,
    new_record: &NewRecord,
    given: &Changes,
    or_update: bool,
) -> Result<(), SubscriberError> {
    if given.has_repeat() {
        return Err(SubscriberError::WrongCount);
    }
    if or_update && let Some(target) = existing(txn, new_record, given) {
        let updated = profiles::update(txn, setup, &target, given);
        return updated
            .map_err(|error| if error == SubscriberError::KeysDisagree { SubscriberError::KeyExists } else { error });
    }
    match *new_record {
        NewRecord::Pool(ref id) => create_pool(txn, setup, id, given),
        NewRecord::Subscriber { is_signalling, .. } if makes_range(new_record, given) => {
            create_range(txn, setup, given, is_signalling)
        }
        NewRecord::Subscriber { is_signalling, .. } => {
            let keys = subscribers::edited_keys(&[], &given.keys)?;
            let kind = (!is_signalling).then(|| ProfileKind::of_subscriber(&keys));
            let fields = new_fields(txn, setup, ProfileHolder::Subscriber, kind, given)?;
            let subscriber = Subscriber { keys, fields, ..Subscriber::default() };
            subscribers::store(txn, &[], &subscriber).map_err(|error| {
                let is_enrolled = |key| subscribers::view(txn, key).is_some_and(|owner| owner.is_auto_enrolled);
                let is_reported = setup.auto_enrolled_key_error && subscriber.keys.iter().any(is_enrolled);
                if is_reported { SubscriberError::AutoEnrolledKeyExists } else { error }
            })
        }
    }
}

#[inline]
fn makes_range(new_record: &NewRecord, given: &Changes) -> bool {
    matches!(new_record, NewRecord::Subscriber { is_range: true, .. })
        || given.keys.values().map(|key| key.kind).eq([KeyKind::Imei; 2])
}

/// The existing record that has the new one's keys, if any.
fn existing(txn: &mut Txn<'_>, new_record: &NewRecord, given: &Changes) -> Option<Target> {
    let mut keys: Vec<_> = given.keys.values().cloned().collect();
    match new_record {
        NewRecord::Pool(id) => storage::pools::load(txn, id).map(|_| Target::Pool(id.clone())),
        _ if makes_range(new_record, given) => {
            (keys.len() == 2 && ranges::find(txn, &keys).is_ok()).then_some(Target::Range(keys))
        }
        _ => {
            keys.retain(|key| subscribers::is_taken(txn, key));
            (!keys.is_empty()).then_some(Target::Subscriber(keys))
        }
    }
}

fn create_range(txn: &mut Txn<'_>, setup: &Setup, given: &Changes, is_signalling: bool) -> Result<(), SubscriberError> {
    let span = ranges::span(&subscribers::edited_keys(&[], &given.keys)?)?;
    let kind = Some(ProfileKind::of_range(ranges::kind(span)));
    let kind = kind.filter(|&kind| !is_signalling || kind == ProfileKind::NumberRange);
    let fields = new_fields(txn, setup, ProfileHolder::Subscriber, kind, given)?;
    ranges::insert(txn, setup, span, fields)
}

fn create_pool(txn: &mut Txn<'_>, setup: &Setup, id: &PoolId, given: &Changes) -> Result<(), SubscriberError> {
    if !given.keys.is_empty() {
        return Err(SubscriberError::MixedKeys);
    }
    let mut fields = new_fields(txn, setup, ProfileHolder::Pool, Some(ProfileKind::Policy), given)?;
    if storage::pools::load(txn, id).is_some() {
        return Err(SubscriberError::KeyExists);
    }
    pools::check_change(txn, setup, id, &Pool::default(), given, &mut fields)?;
    storage::pools::store(txn, id, &Pool { fields, ..Pool::default() });
    spanning::mark_dirty(txn, setup, id);
    Ok(())
}

/// The given fields, plus the defaults for this kind of profile.
#[inline]
fn new_fields(
    txn: &Txn<'_>,
    setup: &Setup,
    holder: ProfileHolder,
    kind: Option<ProfileKind>,
    given: &Changes,
) -> Result<Fields, SubscriberError> {
    let mut fields = Fields::default();
    profiles::apply(txn, setup, holder, given, &mut fields)?;
    if let Some(kind) = kind {
        profiles::complete(setup, holder, kind, &mut fields, |_| true)?;
    }
    check_size(&fields)?;
    Ok(fields)
}
