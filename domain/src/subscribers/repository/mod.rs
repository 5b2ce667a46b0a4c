//! Subscribers and pools as a policy server sees them: a profile and documents, each with a sequence number.
//!
//! | module | job |
//! | --- | --- |
//! | `read` | Finding a subscriber by several identities, and reading its data or its pool's in place. |
//! | `update` | Replacing data, unless it has changed since it was read. |

mod read;
mod update;

use std::hash::{DefaultHasher, Hash, Hasher};

use dialbook_engine::TableId;

pub use read::{Body, Data, Place, Record, Rows};
pub use update::{NewData, Update, UpdateError, enrol, update_pool, update_subscriber};

use super::records::Fields;
use super::tables::{self, KEYS, POOLS, STANDINGS};
use super::{DocumentSpec, Holder, Key, Name, PoolId, Schema};
use crate::codec::Codec;
use crate::text_keys;

/// What a service indication names.
#[derive(Clone, Copy, Debug)]
pub struct Service {
    pub indication: &'static str,
    pub holder: Holder,
    /// Without one, the profile.
    pub document: Option<&'static DocumentSpec>,
}

impl PartialEq for Service {
    fn eq(&self, other: &Self) -> bool {
        self.indication == other.indication
    }
}

impl Service {
    fn stored(self) -> Option<&'static Name> {
        self.document.map(|document| &document.stored)
    }
}

impl Schema {
    pub fn services(&'static self) -> impl Iterator<Item = Service> {
        Holder::ALL.into_iter().flat_map(|holder| {
            let profile = self.profile(holder);
            let documents = profile.documents.iter().map(|document| (&document.service_indication, Some(document)));
            let all = std::iter::once((&profile.service_indication, None)).chain(documents);
            all.filter_map(move |(name, document)| Some(Service { indication: name.as_deref()?, holder, document }))
        })
    }
}

/// What a rule announces in order to reach a subscriber by this key.
#[inline]
pub fn subscriber_slot(key: &Key) -> dialbook_engine::Key {
    tables::slot(key)
}

/// What a rule announces in order to reach a pool. Every change to the pool changes this key.
pub fn pool_slot(pool: &PoolId) -> dialbook_engine::Key {
    POOLS.key(pool.as_str())
}

/// Of all that a policy server can read in the value of a [`pool_slot`], which leaves out the counts of members.
pub fn pool_digest(slot: dialbook_engine::Key, value: &[u8]) -> Option<u64> {
    if slot.table != POOLS.0 {
        return None;
    }
    let mut hasher = DefaultHasher::new();
    for (id, stored) in text_keys::entries(value) {
        let mut rest = stored;
        Fields::skim(&mut rest, |_| ())?;
        let fields = &stored[..stored.len() - rest.len()];
        let (_members, _turns, sequences) = (u64::decode(&mut rest)?, u64::decode(&mut rest)?, rest);
        (id, fields, sequences).hash(&mut hasher);
    }
    Some(hasher.finish())
}

/// Whether slots are in this table.
#[inline]
pub fn has_slots(table: TableId) -> bool {
    KEYS.contains(&table) || table == POOLS.0 || table == STANDINGS.0
}
