//! Scanning a snapshot of the whole registry.

mod orphans;
mod ranges;
mod scan;

use dialbook_engine::Store;

use super::tables::{self, ENTITIES};
use super::{Entity, Key, Owner, PoolId, Profile, Setup};
use crate::codec::Codec;
use scan::{entities, pools, subscribers};

pub use orphans::{check_exportable, check_readable};

/// One step in rebuilding the data.
#[derive(Debug)]
pub enum Step {
    CreateEntity(Entity),
    Create(Profile),
    Update { old: Profile, new: Profile },
    AddMember(PoolId, Key),
}

/// Steps that rebuild the snapshot's data in an empty store, in dependency order. They are complete only if
/// [`check_exportable`] passes.
pub fn steps<'a>(store: &'a Store, setup: &'a Setup) -> impl Iterator<Item = Step> + 'a {
    let profile = |owner, fields| {
        Profile::new(setup.schema, owner, fields, |serial| store.get(ENTITIES.key(serial)).map(Entity::from_stored))
    };
    let new_pools = pools(store).map(move |(id, pool)| Step::Create(profile(Owner::Pool(id), pool.fields)));
    let singles = subscribers(store).map(move |one| Step::Create(profile(Owner::Subscriber(one.keys), one.fields)));
    let members = pools(store).flat_map(|(id, _)| {
        let member_slots = tables::member_slots(&id, |tally, target| store.referrers(tally, target).collect());
        let members = tables::members(&id, member_slots, |key| store.get(key));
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
