//! Pools and their members.
//!
//! A member's record names its pool, and the pool's record counts them. Both change in one transaction, so the count
//! is exact and a pool with members can't vanish. The list of members is a tally that the engine derives.

use dialbook_engine::Txn;

use super::subscribers;
use crate::codec::Codec;
use crate::subscribers::records::{Fields, Membership, Pool, Subscriber, Value};
use crate::subscribers::spanning::{self, Terms, guest, host};
use crate::subscribers::tables::{self, KEYS, POOLS};
use crate::subscribers::{Changes, Key, Outcome, PoolId, PoolSnapshot, Scope, Setup, SubscriberError};

pub const MAX_BASIC_MEMBERS: u64 = 25;
/// A listing holds every shard, so a pool with more members is listed afterwards, from a snapshot.
const MAX_LISTED_AT_ONCE: u64 = 100;
const ENTERPRISE: &str = "enterprise";

pub fn load(txn: &Txn<'_>, id: &PoolId) -> Option<Pool> {
    POOLS.get(txn, id.as_str()).map(Pool::from_stored)
}

pub fn store(txn: &mut Txn<'_>, id: &PoolId, pool: &Pool) {
    POOLS.put(txn, id.as_str(), |out| pool.encode(out));
}

pub fn delete(txn: &mut Txn<'_>, setup: &Setup, id: &PoolId, pool: &Pool) -> Result<(), SubscriberError> {
    if pool.members > 0 || (!setup.is_hosted_elsewhere(id) && host::members_everywhere(txn, setup, id, pool) > 0) {
        return Err(SubscriberError::PoolHasMembers);
    }
    POOLS.remove(txn, id.as_str());
    spanning::note_change(txn, setup, id);
    Ok(())
}

/// Checks the `fields` that `changes` have made of a pool's. If its host is elsewhere, its documents stay as they were.
pub fn admit(
    txn: &mut Txn<'_>,
    setup: &Setup,
    id: &PoolId,
    old: &Pool,
    changes: &Changes,
    fields: &mut Fields,
) -> Result<(), SubscriberError> {
    if setup.is_hosted_elsewhere(id) {
        if changes.sets(&setup.schema.pool_type) {
            return Err(SubscriberError::NotAllowed);
        }
        for name in setup.schema.pool.documents.iter().map(|document| &document.stored) {
            fields.remove(name);
            old.fields.get(name).into_iter().for_each(|kept| fields.set(name, kept.clone()));
        }
    } else if is_enterprise(setup, &old.fields) != is_enterprise(setup, fields) {
        if !is_enterprise(setup, fields) && host::members_everywhere(txn, setup, id, old) > MAX_BASIC_MEMBERS {
            return Err(SubscriberError::TooManyForBasicPool);
        }
        spanning::note_change(txn, setup, id);
    }
    Ok(())
}

pub fn is_enterprise(setup: &Setup, fields: &Fields) -> bool {
    matches!(fields.get(&setup.schema.pool_type), Some(Value::Text(text)) if text.eq_ignore_ascii_case(ENTERPRISE))
}

/// Makes the stored fields of a pool that is hosted elsewhere say what type its host has given it.
pub fn show_hosts_type(txn: &Txn<'_>, setup: &Setup, id: &PoolId, fields: &mut Fields) {
    match setup.host_of(id).map(|host| guest::terms(txn, host, id)) {
        None => {}
        Some(Terms::Enterprise { .. }) => fields.set(&setup.schema.pool_type, Value::Text(ENTERPRISE.to_owned())),
        Some(_) => _ = fields.remove(&setup.schema.pool_type),
    }
}

/// Provisioning treats every member alike. To the network, one that is not full is in no pool.
pub fn is_full_member(txn: &Txn<'_>, setup: &Setup, membership: &Membership) -> bool {
    setup.host_of(&membership.pool).is_none_or(|host| guest::has_place(txn, host, membership))
}

pub fn add_members(txn: &mut Txn<'_>, setup: &Setup, id: &PoolId, members: &[Key]) -> Result<(), SubscriberError> {
    let mut pool = load(txn, id).ok_or(SubscriberError::PoolNotFound)?;
    for mut subscriber in find_each(txn, members, SubscriberError::AlreadyMember)? {
        if subscriber.membership.replace(Membership { pool: id.clone(), turn: pool.turns }).is_some() {
            return Err(SubscriberError::AlreadyMember);
        }
        subscribers::store(txn, &subscriber.keys, &subscriber)?;
        (pool.members, pool.turns) = (pool.members + 1, pool.turns + 1);
    }
    let is_over = match setup.host_of(id) {
        Some(host) => matches!(guest::terms(txn, host, id), Terms::Basic { room, .. } if pool.members > room),
        None if is_enterprise(setup, &pool.fields) => false,
        None => host::members_everywhere(txn, setup, id, &pool) > MAX_BASIC_MEMBERS,
    };
    if is_over {
        return Err(SubscriberError::BasicPoolFull);
    }
    store_recounted(txn, setup, id, &pool);
    Ok(())
}

fn store_recounted(txn: &mut Txn<'_>, setup: &Setup, id: &PoolId, pool: &Pool) {
    store(txn, id, pool);
    // The host of an enterprise pool has no count to tell its guests.
    if setup.is_hosted_elsewhere(id) || !is_enterprise(setup, &pool.fields) {
        spanning::note_change(txn, setup, id);
    }
}

pub fn remove_members(txn: &mut Txn<'_>, setup: &Setup, id: &PoolId, members: &[Key]) -> Result<(), SubscriberError> {
    let mut pool = load(txn, id).ok_or(SubscriberError::PoolNotFound)?;
    for mut subscriber in find_each(txn, members, SubscriberError::NotMember)? {
        subscriber.membership.take_if(|membership| membership.pool == *id).ok_or(SubscriberError::NotMember)?;
        subscribers::store(txn, &subscriber.keys, &subscriber)?;
        pool.members = pool.members.saturating_sub(1);
    }
    store_recounted(txn, setup, id, &pool);
    Ok(())
}

/// The owner of each key. All are looked up before any refusal, so that one retry is enough to hold their homes.
fn find_each(txn: &Txn<'_>, keys: &[Key], if_repeated: SubscriberError) -> Result<Vec<Subscriber>, SubscriberError> {
    let found: Vec<_> = keys.iter().map(|key| subscribers::find(txn, std::slice::from_ref(key))).collect();
    let found = found.into_iter().collect::<Result<Vec<_>, _>>()?;
    let is_repeat = |at: usize| found[..at].iter().any(|earlier| earlier.keys[0] == found[at].keys[0]);
    if (0..found.len()).any(is_repeat) { Err(if_repeated) } else { Ok(found) }
}

pub fn find_by_member(txn: &Txn<'_>, keys: &[Key]) -> Result<PoolId, SubscriberError> {
    subscribers::find(txn, keys)?.membership.map(|membership| membership.pool).ok_or(SubscriberError::NotMember)
}

pub fn list_members(txn: &mut Txn<'_>, setup: &Setup, id: &PoolId, scope: Scope) -> Result<Outcome, SubscriberError> {
    if scope == Scope::Everywhere && setup.instance_id().is_some() {
        return Err(SubscriberError::PeerUnreachable);
    }
    let count = match load(txn, id) {
        Some(pool) => pool.members,
        None if scope == Scope::HereIfAny => 0,
        None => return Err(SubscriberError::PoolNotFound),
    };
    if count > MAX_LISTED_AT_ONCE
        && let Some(store) = txn.snapshot(&KEYS)
    {
        return Ok(Outcome::ManyMembers(Box::new(PoolSnapshot::new(store, id.clone(), count))));
    }
    let homes = tables::member_homes(id, |tally, target| txn.referrers(tally, target));
    Ok(Outcome::Members(tables::members(id, homes, |key| txn.get(key))))
}
