//! Iterators over all records of one kind.

use dialbook_engine::Store;

use crate::codec::Codec;
use crate::subscribers::records::{Pool, Subscriber};
use crate::subscribers::tables::{self, ENTITIES, KEYS, POOLS};
use crate::subscribers::{Entity, KeyKind, PoolId};

pub(super) fn entities(store: &Store) -> impl Iterator<Item = Entity> {
    store.scan(&[ENTITIES], 0..=u64::MAX).map(|(_, entry)| Entity::from_stored(entry.value))
}

pub(super) fn pools(store: &Store) -> impl Iterator<Item = (PoolId, Pool)> {
    POOLS.scan(store).map(|(id, pool)| (PoolId(id.into()), Pool::from_stored(pool)))
}

pub(super) fn subscribers(store: &Store) -> impl Iterator<Item = Subscriber> {
    KeyKind::ALL.into_iter().flat_map(move |kind| {
        let slots = store.scan(&[KEYS[kind as usize]], 0..=u64::MAX);
        slots.flat_map(move |(_, slot)| tables::subscribers(kind, slot.key, slot.value))
    })
}
