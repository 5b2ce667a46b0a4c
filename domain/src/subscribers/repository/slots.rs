//! Slots: the engine keys under which subscribers and pools are stored.

use std::hash::{DefaultHasher, Hash, Hasher};

use dialbook_engine::TableId;

use crate::codec::Codec;
use crate::subscribers::records::Fields;
use crate::subscribers::tables::{self, GUEST_STATES, KEYS, POOLS};
use crate::subscribers::{Key, PoolId};
use crate::text_keys;

/// The engine key that a procedure must declare in order to access a subscriber by this key.
#[inline]
pub fn subscriber_slot(key: &Key) -> dialbook_engine::Key {
    tables::slot(key)
}

/// The engine key that a procedure must declare in order to access a pool. Every change to the pool writes it.
pub fn pool_slot(pool: &PoolId) -> dialbook_engine::Key {
    POOLS.key(pool.as_str())
}

/// A hash of everything in a [`pool_slot`]'s value that a policy server can read. That excludes the member counts.
pub fn pool_digest(slot: dialbook_engine::Key, value: &[u8]) -> Option<u64> {
    if slot.table != POOLS.0 {
        return None;
    }
    let mut hasher = DefaultHasher::new();
    for (id, stored) in text_keys::entries(value) {
        let mut rest = stored;
        Fields::skim(&mut rest, |_| ())?;
        let fields = &stored[..stored.len() - rest.len()];
        let (_members, _next_join_seq, sequences) = (u64::decode(&mut rest)?, u64::decode(&mut rest)?, rest);
        (id, fields, sequences).hash(&mut hasher);
    }
    Some(hasher.finish())
}

/// Whether this table holds the slots of subscribers, of pools, or of pools' guest state.
#[inline]
pub fn has_slots(table: TableId) -> bool {
    KEYS.contains(&table) || table == POOLS.0 || table == GUEST_STATES.0
}
