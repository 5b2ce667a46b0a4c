//! Reading and writing single subscribers, so that each key has one owner.
//!
//! Invariant: a subscriber's first key maps to its record, each of its other keys maps to the first, and no other
//! entry exists. Only [`store`] and [`remove`] change entries.

use dialbook_engine::Txn;

use crate::subscribers::changes::Edits;
use crate::subscribers::key::KeyRepr;
use crate::subscribers::records::view::{EntryView, SubscriberView};
use crate::subscribers::records::{Entry, Subscriber};
use crate::subscribers::tables::{KEYS, slot};
use crate::subscribers::{Key, KeyKind, SubscriberError};
use crate::text_keys::TextTable;

pub const MAX_KEYS: usize = 256;

/// Finds the subscriber that has all of `keys`. `KeyNotFound` takes precedence over `KeysDisagree`.
///
/// Spaces around an account id are trimmed, unless a subscriber is stored with exactly that id.
pub fn find(txn: &Txn<'_>, keys: &[Key]) -> Result<Subscriber, SubscriberError> {
    if keys.iter().all(|key| key.trimmed().is_none()) {
        return find_exactly(txn, keys);
    }
    let resolve = |key: &Key| key.trimmed().filter(|_| !is_taken(txn, key)).unwrap_or_else(|| key.clone());
    find_exactly(txn, &keys.iter().map(resolve).collect::<Vec<_>>())
}

fn find_exactly(txn: &Txn<'_>, keys: &[Key]) -> Result<Subscriber, SubscriberError> {
    let (first, others) = keys.split_first().ok_or(SubscriberError::Incomplete)?;
    let subscriber = owner(txn, first).ok_or(SubscriberError::KeyNotFound)?;
    let unmatched = || others.iter().filter(|key| !subscriber.keys.contains(key));
    if unmatched().any(|key| !is_taken(txn, key)) {
        Err(SubscriberError::KeyNotFound)
    } else if unmatched().next().is_some() {
        Err(SubscriberError::KeysDisagree)
    } else {
        Ok(subscriber)
    }
}

fn owner(txn: &Txn<'_>, key: &Key) -> Option<Subscriber> {
    let entry = |key: &Key| stored(txn, key).map(|bytes| Entry::from_stored(key, bytes));
    match entry(key)? {
        Entry::Primary(subscriber) => Some(subscriber),
        Entry::Alias(primary) => entry(&primary)?.into_subscriber(),
    }
}

/// The owner of a key, read in place.
#[inline]
pub fn view<'t>(txn: &'t Txn<'_>, key: &Key) -> Option<SubscriberView<'t>> {
    let entry = |key: &Key| EntryView::of(key, stored(txn, key)?);
    let at_primary = match entry(key)? {
        EntryView::Alias(primary) => entry(&primary)?,
        at_primary => at_primary,
    };
    if let EntryView::Primary(subscriber) = at_primary { Some(subscriber) } else { None }
}

#[inline]
pub fn is_taken(txn: &Txn<'_>, key: &Key) -> bool {
    stored(txn, key).is_some()
}

/// Applies `edits` to these keys, and sorts the result as a record stores it.
pub fn edited_keys(keys: &[Key], edits: &Edits<KeyKind, Key>) -> Result<Vec<Key>, SubscriberError> {
    let mut items = keys.iter().map(|key| (key.kind, key.clone())).collect();
    edits.apply(&mut items)?;
    items.sort_by_key(|(kind, _)| *kind);
    match items.len() {
        0 => Err(SubscriberError::NoKeyLeft),
        1..=MAX_KEYS => Ok(items.into_iter().map(|(_, key)| key).collect()),
        _ => Err(SubscriberError::WrongCount),
    }
}

/// Stores a subscriber that had `old_keys`.
#[inline]
pub fn store(txn: &mut Txn<'_>, old_keys: &[Key], subscriber: &Subscriber) -> Result<(), SubscriberError> {
    let (primary, aliases) = subscriber.keys.split_first().ok_or(SubscriberError::NoKeyLeft)?;
    if subscriber.keys.iter().any(|key| !old_keys.contains(key) && is_taken(txn, key)) {
        return Err(SubscriberError::KeyExists);
    }
    remove(txn, old_keys.iter().filter(|key| !subscriber.keys.contains(key)));
    let has_moved = old_keys.first() != Some(primary);
    for alias in aliases.iter().filter(|alias| has_moved || !old_keys.contains(alias)) {
        put(txn, alias, |out| Entry::encode_alias(primary, out));
    }
    put(txn, primary, |out| subscriber.encode(out));
    Ok(())
}

pub fn remove<'k>(txn: &mut Txn<'_>, keys: impl IntoIterator<Item = &'k Key>) {
    for key in keys {
        match &key.repr {
            KeyRepr::Number(_) => txn.remove(slot(key)),
            KeyRepr::Text(text) => texts(key).remove(txn, text),
        }
    }
}

#[inline]
fn stored<'t>(txn: &'t Txn<'_>, key: &Key) -> Option<&'t [u8]> {
    match &key.repr {
        KeyRepr::Number(_) => txn.get(slot(key)),
        KeyRepr::Text(text) => texts(key).get(txn, text),
    }
}

#[inline]
fn put(txn: &mut Txn<'_>, key: &Key, encode: impl FnOnce(&mut Vec<u8>)) {
    match &key.repr {
        KeyRepr::Number(_) => txn.put(slot(key), encode),
        KeyRepr::Text(text) => texts(key).put(txn, text, encode),
    }
}

fn texts(key: &Key) -> TextTable {
    TextTable(KEYS[key.kind as usize])
}
