//! Uniform access to the profile of a subscriber, range or pool: load it, change its fields and store it again.

use dialbook_engine::Txn;
use dialbook_index::ranges::Piece;

use super::ranges;
use crate::subscribers::changes::Edits;
use crate::subscribers::records::{Fields, Pool, Subscriber, Value};
use crate::subscribers::storage::subscribers;
use crate::subscribers::{
    Key, KeyKind, MAX_VALUES, Owner, PoolId, ProfileKind, Setup, SubscriberError, Target, storage,
};

/// A change rewrites and logs its whole record, documents included, so a record stays small enough for that.
const MAX_PROFILE_BYTES: usize = 4 << 20;

pub enum StoredProfile {
    Subscriber(Subscriber),
    Range(Piece<Fields>),
    Pool(PoolId, Pool),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Access {
    Read,
    Write,
}

impl StoredProfile {
    /// Fails if the schema can't read the whole profile, so that it is neither shown nor replaced with a part missing.
    pub fn new(txn: &mut Txn<'_>, setup: &Setup, target: &Target, access: Access) -> Result<Self, SubscriberError> {
        let found = Self::load(txn, target, access)?;
        setup.schema.check_covers(target.holder(), found.fields())?;
        Ok(found)
    }

    fn load(txn: &mut Txn<'_>, target: &Target, access: Access) -> Result<Self, SubscriberError> {
        let is_imei = |keys: &[Key]| matches!(keys, [key] if key.kind == KeyKind::Imei);
        match target {
            Target::Pool(id) => {
                Ok(Self::Pool(id.clone(), storage::pools::load(txn, id).ok_or(SubscriberError::KeyNotFound)?))
            }
            Target::Range(keys) if !is_imei(keys) => ranges::find(txn, keys).map(Self::Range),
            Target::Subscriber(keys) | Target::Range(keys) => match subscribers::find(txn, keys) {
                Err(SubscriberError::KeyNotFound) if keys.len() == 2 || (is_imei(keys) && access == Access::Read) => {
                    ranges::find(txn, keys).map(Self::Range)
                }
                found => found.map(Self::Subscriber),
            },
        }
    }

    pub fn fields(&self) -> &Fields {
        match self {
            Self::Subscriber(subscriber) => &subscriber.fields,
            Self::Range(piece) => &piece.value,
            Self::Pool(_, pool) => &pool.fields,
        }
    }

    pub fn into_parts(self) -> (Owner, Fields) {
        match self {
            Self::Subscriber(subscriber) => (Owner::Subscriber(subscriber.keys), subscriber.fields),
            Self::Range(piece) => (Owner::range(piece.span), piece.value),
            Self::Pool(id, pool) => (Owner::Pool(id), pool.fields),
        }
    }

    /// Whether its documents are kept by another instance.
    pub fn is_hosted_elsewhere(&self, setup: &Setup) -> bool {
        matches!(self, Self::Pool(id, _) if setup.is_hosted_elsewhere(id))
    }

    pub fn kind(&self) -> ProfileKind {
        match self {
            Self::Subscriber(subscriber) => ProfileKind::of_subscriber(&subscriber.keys),
            Self::Range(piece) => ProfileKind::of_range(ranges::kind(piece.span)),
            Self::Pool(..) => ProfileKind::Policy,
        }
    }

    /// Stores it again, with these fields and with its keys or bounds changed.
    pub fn store(self, txn: &mut Txn<'_>, keys: &Edits<KeyKind, Key>, fields: Fields) -> Result<(), SubscriberError> {
        check_size(&fields)?;
        match self {
            Self::Subscriber(mut old) => {
                let (keys, sequence) = (subscribers::edited_keys(&old.keys, keys)?, old.sequences.get(None));
                old.sequences.advance(&old.fields, &fields, keys != old.keys);
                old.is_auto_enrolled &= old.sequences.get(None) == sequence;
                subscribers::store(txn, &old.keys, &Subscriber { keys, fields, ..old })
            }
            Self::Range(old) => {
                let span = ranges::span(&subscribers::edited_keys(Owner::range(old.span).keys(), keys)?)?;
                if ranges::kind(span) != ranges::kind(old.span) {
                    return Err(SubscriberError::BadRange);
                }
                ranges::update(txn, old, span, fields)
            }
            Self::Pool(..) if !keys.is_empty() => Err(SubscriberError::MixedKeys),
            Self::Pool(id, mut old) => {
                old.sequences.advance(&old.fields, &fields, false);
                storage::pools::store(txn, &id, &Pool { fields, ..old });
                Ok(())
            }
        }
    }
}

/// Counts the text, and a little for each name and row.
#[inline]
pub fn check_size(fields: &Fields) -> Result<(), SubscriberError> {
    let size = |value: &Value| match value {
        Value::Text(text) | Value::Verbatim(text) => text.len(),
        Value::Entity(_) => 0,
        Value::Rows(rows) => rows.iter().map(|row| row.0.iter().map(|(_, text)| 8 + text.len()).sum::<usize>()).sum(),
    };
    let total: usize = fields.0.iter().map(|(_, value)| 8 + size(value)).sum();
    if fields.0.len() > MAX_VALUES {
        Err(SubscriberError::WrongCount)
    } else if total > MAX_PROFILE_BYTES {
        Err(SubscriberError::TooLarge)
    } else {
        Ok(())
    }
}
