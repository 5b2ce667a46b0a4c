//! Walking all of the registry's data at one level.

mod orphans;
mod ranges;

use dialbook_engine::Store;

pub use orphans::{check_exportable, check_readable};

use super::records::{Pool, Subscriber};
use super::tables::{self, ENTITIES, KEYS, POOLS};
use super::{Entity, Key, KeyKind, Owner, PoolId, Profile, Setup};
use crate::codec::Codec;

/// One step in making the data anew.
#[derive(Debug)]
pub enum Step {
    CreateEntity(Entity),
    Create(Profile),
    Update { old: Profile, new: Profile },
    AddMember(PoolId, Key),
}

/// Steps that rebuild the snapshot's data in an empty store, each needing only those before it. They are whole
/// only if [`check_exportable`] passes.
pub fn steps<'a>(store: &'a Store, setup: &'a Setup) -> impl Iterator<Item = Step> + 'a {
    let profile = |owner, fields| {
        Profile::new(setup.schema, owner, fields, |serial| store.get(ENTITIES.key(serial)).map(Entity::from_stored))
    };
    let new_pools = pools(store).map(move |(id, pool)| Step::Create(profile(Owner::Pool(id), pool.fields)));
    let singles = subscribers(store).map(move |one| Step::Create(profile(Owner::Subscriber(one.keys), one.fields)));
    let members = pools(store).flat_map(|(id, _)| {
        let homes = tables::member_homes(&id, |tally, target| store.referrers(tally, target).collect());
        let members = tables::members(&id, homes, |key| store.get(key));
        members.into_iter().map(move |mut keys| Step::AddMember(id.clone(), keys.swap_remove(0)))
    });
    let ranges = ranges::rebuild(store, setup).map(move |(span, old, new)| {
        let new = profile(Owner::range(span), new);
        match old {
            None => Step::Create(new),
            Some(old) => Step::Update { old: profile(Owner::range(span), old), new },
        }
    });
    entities(store).map(Step::CreateEntity).chain(new_pools).chain(singles).chain(members).chain(ranges)
}

fn entities(store: &Store) -> impl Iterator<Item = Entity> {
    store.scan(&[ENTITIES], 0..=u64::MAX).map(|(_, entry)| Entity::from_stored(entry.value))
}

fn pools(store: &Store) -> impl Iterator<Item = (PoolId, Pool)> {
    POOLS.scan(store).map(|(id, pool)| (PoolId(id.into()), Pool::from_stored(pool)))
}

fn subscribers(store: &Store) -> impl Iterator<Item = Subscriber> {
    KeyKind::ALL.into_iter().flat_map(move |kind| {
        let slots = store.scan(&[KEYS[kind as usize]], 0..=u64::MAX);
        slots.flat_map(move |(_, slot)| tables::subscribers(kind, slot.key, slot.value))
    })
}
