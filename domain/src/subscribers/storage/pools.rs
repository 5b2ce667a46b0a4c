//! Reading and writing a pool's record.

use dialbook_engine::Txn;

use super::subscribers;
use crate::codec::Codec;
use crate::subscribers::records::{Fields, Pool, Value};
use crate::subscribers::tables::POOLS;
use crate::subscribers::{Key, PoolId, Setup, SubscriberError};

pub const MAX_BASIC_MEMBERS: u64 = 25;

pub const ENTERPRISE: &str = "enterprise";

pub fn load(txn: &Txn<'_>, id: &PoolId) -> Option<Pool> {
    POOLS.get(txn, id.as_str()).map(Pool::from_stored)
}

pub fn store(txn: &mut Txn<'_>, id: &PoolId, pool: &Pool) {
    POOLS.put(txn, id.as_str(), |out| pool.encode(out));
}

pub fn is_enterprise(setup: &Setup, fields: &Fields) -> bool {
    matches!(fields.get(&setup.schema.pool_type), Some(Value::Text(text)) if text.eq_ignore_ascii_case(ENTERPRISE))
}

pub fn find_by_member(txn: &Txn<'_>, keys: &[Key]) -> Result<PoolId, SubscriberError> {
    subscribers::find(txn, keys)?.membership.map(|membership| membership.pool).ok_or(SubscriberError::NotMember)
}
