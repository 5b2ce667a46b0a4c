//! Declaring a command's keys, and running it.

use dialbook_engine::{KeySet, Txn};

use super::{creation, entities, pools, profiles, rows};
use crate::subscribers::tables::{POOLS, slot};
use crate::subscribers::{Command, NewRecord, Outcome, Setup, SubscriberError, Target, spanning, storage};

impl Command {
    #[inline]
    pub(in crate::subscribers) fn declare_keys(&self, setup: &Setup, key_set: &mut KeySet) {
        let (mut pool, mut keys, mut changes) = (None, &[][..], None);
        match self {
            Self::Read(target)
            | Self::ReadWithEntities(target)
            | Self::ReadReferring(target, _)
            | Self::Update(target, _)
            | Self::CreateDocuments(target, _)
            | Self::Delete(target)
            | Self::Rows(target, ..) => match target {
                Target::Range(_) if self.writes() => return key_set.everything(),
                Target::Subscriber(own) | Target::Range(own) => keys = own,
                Target::Pool(id) => pool = Some(id),
            },
            Self::Create { new_record: NewRecord::Pool(id), .. } => pool = Some(id),
            Self::AddMembers(id, members) | Self::RemoveMembers(id, members) => (pool, keys) = (Some(id), members),
            Self::FindPool(own) => keys = own,
            Self::Create { new_record: NewRecord::Subscriber { is_range: false, .. }, .. } => {}
            Self::CheckSprn { .. } | Self::ReadEntity(_) | Self::Refused(_) => {}
            Self::Create { .. }
            | Self::ListMembers(..)
            | Self::CreateEntity { .. }
            | Self::UpdateEntity(..)
            | Self::DeleteEntity(_) => return key_set.everything(),
        }
        if let Self::Create { changes: given, .. } | Self::Update(_, given) = self {
            changes = Some(given);
        }
        let keys = keys.iter().chain(changes.into_iter().flat_map(|changes| changes.keys.values()));
        for key in keys.map(slot).chain(pool.map(|id| POOLS.key(id.as_str()))) {
            if self.writes() { key_set.write(key) } else { key_set.read(key) }
        }
        if let Some(id) = pool {
            spanning::declare_keys(setup, id, key_set, self.writes());
        }
    }

    #[inline]
    pub(in crate::subscribers) fn run(&self, setup: &Setup, txn: &mut Txn<'_>) -> Result<Outcome, SubscriberError> {
        let done = |()| Outcome::Done;
        match self {
            Self::Create { new_record, changes, or_update } => {
                creation::create(txn, setup, new_record, changes, *or_update).map(done)
            }
            Self::Read(target) => profiles::read(txn, setup, target).map(Outcome::Profile),
            Self::ReadWithEntities(target) => {
                let profile = profiles::read(txn, setup, target)?;
                profile.entities.iter().try_for_each(|entity| setup.schema.check_covers_entity(entity))?;
                Ok(Outcome::Profile(profile))
            }
            Self::ReadReferring(target, name) => {
                let profile = profiles::read(txn, setup, target)?;
                let refers = profile.entities.iter().any(|entity| entity.name == *name);
                if refers { Ok(Outcome::Profile(profile)) } else { Err(SubscriberError::KeyNotFound) }
            }
            Self::CheckSprn { name, is_rn } => entities::check_sprn(txn, setup, name, *is_rn).map(done),
            Self::Update(target, changes) => profiles::update(txn, setup, target, changes).map(done),
            Self::CreateDocuments(target, changes) => profiles::create_documents(txn, setup, target, changes).map(done),
            Self::Delete(target) => profiles::delete(txn, setup, target).map(done),
            Self::Rows(target, document, command) => rows::run(txn, setup, target, document, command),
            Self::AddMembers(pool, members) => pools::add_members(txn, setup, pool, members).map(done),
            Self::RemoveMembers(pool, members) => {
                pools::remove_members(txn, setup, pool, members).map(|()| Outcome::Removed(members.len()))
            }
            Self::ListMembers(pool, scope) => pools::list_members(txn, setup, pool, *scope),
            Self::FindPool(keys) => storage::pools::find_by_member(txn, keys).map(Outcome::Pool),
            Self::CreateEntity { entity, or_update } => entities::create(txn, setup, entity, *or_update).map(done),
            Self::ReadEntity(name) => entities::read(txn, setup, name).map(Outcome::Entity),
            Self::UpdateEntity(name, entity) => entities::update(txn, setup, name, entity).map(done),
            Self::DeleteEntity(name) => entities::delete(txn, setup, name).map(done),
            Self::Refused(error) => Err(*error),
        }
    }
}
