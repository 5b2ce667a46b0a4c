//! Pools and their members.
//!
//! A member's record names its pool, and the pool's record counts them. Both change in one transaction, so the count
//! is exact and a pool with members can't vanish. The list of members is a tally that the engine derives.

use dialbook_engine::Txn;

use crate::subscribers::records::{Fields, Membership, Pool, Subscriber, Value};
use crate::subscribers::spanning::{self, Grant, guest, host};
use crate::subscribers::storage::pools::{ENTERPRISE, MAX_BASIC_MEMBERS, is_enterprise, load, store};
use crate::subscribers::storage::subscribers;
use crate::subscribers::tables::{self, KEYS, POOLS};
use crate::subscribers::{Changes, Key, Outcome, PoolId, PoolSnapshot, Scope, Setup, SubscriberError};

/// A listing locks every shard, so a pool with more members is listed after the transaction, from a snapshot.
const MAX_LISTED_AT_ONCE: u64 = 100;
const _: () = assert!(MAX_BASIC_MEMBERS <= MAX_LISTED_AT_ONCE, "a full basic pool is listed without a snapshot");

pub fn delete(txn: &mut Txn<'_>, setup: &Setup, id: &PoolId, pool: &Pool) -> Result<(), SubscriberError> {
    if pool.members > 0 || (!setup.is_hosted_elsewhere(id) && host::members_everywhere(txn, setup, id, pool) > 0) {
        return Err(SubscriberError::PoolHasMembers);
    }
    POOLS.remove(txn, id.as_str());
    spanning::mark_dirty(txn, setup, id);
    Ok(())
}

/// Validates a pool's new `fields`, which result from `changes`. If the pool is hosted elsewhere, restores its old
/// documents.
pub fn check_change(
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
        spanning::mark_dirty(txn, setup, id);
    }
    Ok(())
}

/// For a pool that is hosted elsewhere, sets the type in `fields` to the one that the host last reported.
pub fn apply_host_type(txn: &Txn<'_>, setup: &Setup, id: &PoolId, fields: &mut Fields) {
    match setup.host_of(id).map(|host| guest::grant(txn, host, id)) {
        None => {}
        Some(Grant::Enterprise { .. }) => fields.set(&setup.schema.pool_type, Value::Text(ENTERPRISE.to_owned())),
        Some(_) => _ = fields.remove(&setup.schema.pool_type),
    }
}

/// Whether the member has a permit. Provisioning treats all members alike, but signalling sees one without a permit as
/// in no pool.
pub fn is_full_member(txn: &Txn<'_>, setup: &Setup, membership: &Membership) -> bool {
    setup.host_of(&membership.pool).is_none_or(|host| guest::has_permit(txn, host, membership))
}

pub fn add_members(txn: &mut Txn<'_>, setup: &Setup, id: &PoolId, members: &[Key]) -> Result<(), SubscriberError> {
    let mut pool = load(txn, id).ok_or(SubscriberError::PoolNotFound)?;
    for mut subscriber in find_each(txn, members, SubscriberError::AlreadyMember)? {
        if subscriber.membership.replace(Membership { pool: id.clone(), join_seq: pool.next_join_seq }).is_some() {
            return Err(SubscriberError::AlreadyMember);
        }
        subscribers::store(txn, &subscriber.keys, &subscriber)?;
        (pool.members, pool.next_join_seq) = (pool.members + 1, pool.next_join_seq + 1);
    }
    let is_over = match setup.host_of(id) {
        Some(host) => matches!(guest::grant(txn, host, id), Grant::Basic { limit, .. } if pool.members > limit),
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
    // An enterprise pool has no member limit, so its host need not tell guests about a new count.
    if setup.is_hosted_elsewhere(id) || !is_enterprise(setup, &pool.fields) {
        spanning::mark_dirty(txn, setup, id);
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

/// Finds the owner of each key. All are looked up before any error is returned, so that one retry is enough to lock all
/// their primary keys.
fn find_each(txn: &Txn<'_>, keys: &[Key], if_repeated: SubscriberError) -> Result<Vec<Subscriber>, SubscriberError> {
    let found: Vec<_> = keys.iter().map(|key| subscribers::find(txn, std::slice::from_ref(key))).collect();
    let found = found.into_iter().collect::<Result<Vec<_>, _>>()?;
    let is_repeat = |at: usize| found[..at].iter().any(|earlier| earlier.keys[0] == found[at].keys[0]);
    if (0..found.len()).any(is_repeat) { Err(if_repeated) } else { Ok(found) }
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
    let member_slots = tables::member_slots(id, |tally, target| txn.referrers(tally, target));
    Ok(Outcome::Members(tables::members(id, member_slots, |key| txn.get(key))))
}
