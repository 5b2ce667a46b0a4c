//! Replacing a profile or a document, unless it has changed since it was read (TS 29.328, 6.1.2.1).

use dialbook_engine::Txn;

use super::Service;
use super::read::identify;
use crate::subscribers::operations::stored_profile::check_size;
use crate::subscribers::operations::{pools, profiles};
use crate::subscribers::records::{Fields, Pool, Sequences, Subscriber, Value, next_sequence};
use crate::subscribers::storage::subscribers;
use crate::subscribers::{Changes, Key, Name, PoolId, ProfileHolder, ProfileKind, Setup, SubscriberError, storage};

#[derive(Clone, Debug)]
pub struct Update {
    pub service: Service,
    /// The next after the stored one, or 0 for data that is not there yet.
    pub sequence: u16,
    /// `None` deletes a document.
    pub data: Option<NewData>,
}

#[derive(Clone, Debug, Default)]
pub struct NewData {
    /// Sets the document, or every field that the profile is to have.
    pub changes: Changes,
    /// The keys that the new profile names. Only provisioning may change them.
    pub keys: Vec<Key>,
    pub pool: Option<PoolId>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum UpdateError {
    OutOfSync,
    Refused(SubscriberError),
}

impl From<SubscriberError> for UpdateError {
    fn from(error: SubscriberError) -> Self {
        Self::Refused(error)
    }
}

/// Creates a subscriber if none of the identities is known. Returns whether it did.
pub fn enrol(txn: &mut Txn<'_>, setup: &Setup, identities: impl Iterator<Item = Key>) -> Result<bool, SubscriberError> {
    let mut keys = Vec::new();
    for key in identities {
        if subscribers::is_taken(txn, &key) {
            return Ok(false);
        } else if keys.len() == subscribers::MAX_KEYS {
            return Err(SubscriberError::WrongCount);
        } else if !keys.contains(&key) {
            keys.push(key);
        }
    }
    keys.sort_by_key(|key| key.kind);
    let mut subscriber = Subscriber { keys, is_auto_enrolled: true, ..Subscriber::default() };
    let kind = ProfileKind::of_subscriber(&subscriber.keys);
    profiles::complete(setup, ProfileHolder::Subscriber, kind, &mut subscriber.fields, |_| true)?;
    subscribers::store(txn, &[], &subscriber).map(|()| true)
}

/// With `is_new`, the subscriber has just been enrolled, and its profile counts as absent.
pub fn update_subscriber(
    txn: &mut Txn<'_>,
    setup: &Setup,
    identities: &[Key],
    is_new: bool,
    update: &Update,
) -> Result<(), UpdateError> {
    let primary = identify(txn, identities)?.primary;
    let mut subscriber = subscribers::find(txn, &[primary])?;
    let Subscriber { keys, fields, sequences, .. } = &mut subscriber;
    *fields = update.applied(txn, setup, ProfileKind::of_subscriber(keys), fields, sequences, is_new)?;
    if update.data.as_ref().is_some_and(|data| data.keys.iter().any(|key| !keys.contains(key))) {
        return Err(SubscriberError::NotUpdatable.into());
    }
    Ok(subscribers::store(txn, &subscriber.keys, &subscriber)?)
}

/// For a pool that is hosted here.
pub fn update_pool(txn: &mut Txn<'_>, setup: &Setup, id: &PoolId, update: &Update) -> Result<(), UpdateError> {
    let mut old = storage::pools::load(txn, id).ok_or(SubscriberError::PoolNotFound)?;
    let mut fields = update.applied(txn, setup, ProfileKind::Policy, &old.fields, &mut old.sequences, false)?;
    if let Some(NewData { changes, pool, .. }) = &update.data {
        if pool.as_ref().is_some_and(|named| named != id) {
            return Err(SubscriberError::NotUpdatable.into());
        }
        pools::check_change(txn, setup, id, &old, changes, &mut fields)?;
    }
    storage::pools::store(txn, id, &Pool { fields, ..old });
    Ok(())
}

impl Update {
    /// Returns the new fields. The sequence number advances even if they are unchanged, because the sender expects
    /// that.
    fn applied(
        &self,
        txn: &Txn<'_>,
        setup: &Setup,
        kind: ProfileKind,
        old: &Fields,
        sequences: &mut Sequences,
        is_new: bool,
    ) -> Result<Fields, UpdateError> {
        let (name, holder) = (self.service.stored(), self.service.holder);
        setup.schema.check_covers(holder, old)?;
        let exists = name.map_or(!is_new, |name| old.get(name).is_some());
        if self.sequence != if exists { next_sequence(sequences.get(name)) } else { 0 } {
            return Err(UpdateError::OutOfSync);
        }
        let mut fields = old.clone();
        match (&self.data, name) {
            (Some(data), Some(_)) => profiles::apply(txn, setup, holder, &data.changes, &mut fields)?,
            (Some(data), None) => replace_profile(txn, setup, (holder, kind), &data.changes, &mut fields, is_new)?,
            (None, Some(name)) => _ = fields.remove(name).ok_or(SubscriberError::DocumentNotFound)?,
            (None, None) => return Err(SubscriberError::NotAllowed.into()),
        }
        check_size(&fields)?;
        sequences.set(name, if self.data.is_some() { self.sequence } else { 0 });
        Ok(fields)
    }
}

fn replace_profile(
    txn: &Txn<'_>,
    setup: &Setup,
    (holder, kind): (ProfileHolder, ProfileKind),
    given: &Changes,
    fields: &mut Fields,
    is_new: bool,
) -> Result<(), SubscriberError> {
    if given.has_repeat() {
        return Err(SubscriberError::WrongCount);
    }
    let spec = setup.schema.profile(holder);
    let old = Fields(fields.0.extract_if(.., |(name, _)| spec.fields.iter().any(|own| own.stored == *name)).collect());
    profiles::apply(txn, setup, holder, given, fields)?;
    profiles::complete(setup, holder, kind, fields, |name| old.get(name).is_some())?;
    let is_kept = |name| values(&old, name).eq(values(fields, name));
    let is_allowed = is_new || spec.fields.iter().all(|field| field.is_updatable || is_kept(&field.stored));
    if is_allowed { Ok(()) } else { Err(SubscriberError::NotUpdatable) }
}

fn values<'a>(fields: &'a Fields, name: &'a Name) -> impl Iterator<Item = &'a Value> {
    fields.0.iter().filter(move |(own, _)| own == name).map(|(_, value)| value)
}
