//! Checking stored data without trusting it: that each record decodes, and that records agree with one another.

use dialbook_engine::{Checks, IdCheck, Key, Store, TableId};
use dialbook_index::Entry;

use crate::codec::Codec;
use crate::{import_offsets, portability, routing, subscribers};

/// Takes a sentence about a record that disagrees with another.
pub(crate) type Report<'a> = &'a mut dyn FnMut(String);

pub(crate) const CHECKS: Checks = Checks { is_sound, id_check };

/// Whether a key and all of its value are what its table holds.
pub fn is_sound(key: Key, value: &[u8]) -> bool {
    if portability::tables::ALL.contains(&key.table) {
        portability::audit::is_sound(key, value)
    } else if subscribers::tables::ALL.contains(&key.table) {
        subscribers::audit::is_sound(key, value)
    } else if key.table == import_offsets::TABLE {
        import_offsets::is_sound(key, value)
    } else {
        routing::audit::is_sound(key, value)
    }
}

fn id_check(table: TableId) -> Option<IdCheck> {
    [portability::audit::id_check, subscribers::audit::id_check, routing::audit::id_check]
        .into_iter()
        .find_map(|of_registry| of_registry(table))
}

/// Reports each reference that leads nowhere, and each count that is wrong. Every record must be [sound](is_sound).
pub fn cross_check(store: &Store, mut report: impl FnMut(String)) {
    portability::audit::cross_check(store, &mut |fault| report(format!("portability: {fault}")));
    subscribers::audit::cross_check(store, &mut |fault| report(format!("subscribers: {fault}")));
    routing::audit::cross_check(store, &mut |fault| report(format!("routing: {fault}")));
}

/// What `decode` makes of the bytes, if it takes them all.
pub(crate) fn exactly<T>(mut bytes: &[u8], decode: impl FnOnce(&mut &[u8]) -> Option<T>) -> Option<T> {
    decode(&mut bytes).filter(|_| bytes.is_empty())
}

pub(crate) fn decodes<T: Codec>(bytes: &[u8]) -> bool {
    exactly(bytes, T::decode).is_some()
}

pub(crate) fn entries(store: &Store, table: TableId) -> impl Iterator<Item = Entry<'_>> {
    store.scan(&[table], 0..=u64::MAX).map(|(_, entry)| entry)
}
