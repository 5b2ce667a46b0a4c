//! One instance's members of a pool, packed.

use dialbook_engine::{Store, TableId};

use crate::codec::Codec;
use crate::subscribers::records::Pool;
use crate::subscribers::tables::{KEYS, POOLS};
use crate::subscribers::{Key, PoolId, PoolSnapshot};

/// In the order that they joined. A member with an MSISDN and an IMSI takes about 16 bytes.
#[derive(Debug)]
pub struct MemberList(Vec<u8>);

impl MemberList {
    /// The tables that the snapshot must have for [`Self::of`].
    pub const TABLES: [TableId; 6] = [KEYS[0], KEYS[1], KEYS[2], KEYS[3], KEYS[4], POOLS.0];

    /// `None` if there is no such pool.
    pub fn of(store: &Store, pool: &PoolId) -> Option<Self> {
        let count = Pool::from_stored(POOLS.get_in(store, pool.as_str())?).members;
        let mut bytes = Vec::new();
        for keys in PoolSnapshot::new(store.clone(), pool.clone(), count).members() {
            (keys.len() as u64).encode(&mut bytes);
            keys.iter().for_each(|key| key.encode(&mut bytes));
        }
        Some(Self(bytes))
    }

    pub fn from_bytes(bytes: Vec<u8>) -> Option<Self> {
        let mut rest = &bytes[..];
        while !rest.is_empty() {
            take_member(&mut rest)?;
        }
        Some(Self(bytes))
    }

    pub fn into_bytes(self) -> Vec<u8> {
        self.0
    }

    pub fn weight_bytes(&self) -> usize {
        self.0.len()
    }

    /// The keys of each member.
    pub fn members(&self) -> impl Iterator<Item = Vec<Key>> {
        let mut rest = &self.0[..];
        std::iter::from_fn(move || take_member(&mut rest))
    }
}

fn take_member(input: &mut &[u8]) -> Option<Vec<Key>> {
    (0..u64::decode(input)?).map(|_| Key::decode(input)).collect()
}
