//! Everything that can be asked of the registry.

use dialbook_engine::{KeySet, Txn};

use super::rules::{creation, entities, pools, profiles, rows};
use super::tables::{POOLS, slot};
use super::{
    Changes, DocumentSpec, Entity, EntityName, FieldSpec, Holder, Key, Outcome, PoolId, RowChanges, Setup,
    SubscriberError, spanning,
};

/// Whose profile a command is about.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Target {
    /// The subscriber that has all these keys. Failing that, two keys name the range with those bounds, and one IMEI
    /// reads the range around it.
    Subscriber(Vec<Key>),
    /// The range with these two bounds, or around this one number.
    Range(Vec<Key>),
    Pool(PoolId),
}

/// What is to be created. A subscriber's keys and a range's bounds are among the changes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Newcomer {
    /// Two IMEIs and no other key make a range even without `is_range`. An MNP or FABR profile `is_signalling`, and
    /// gets no defaults but those of a number range.
    Subscriber {
        is_range: bool,
        is_signalling: bool,
    },
    Pool(PoolId),
}

/// Whose members are asked for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scope {
    Here,
    /// The pool is known to be on another instance, so it need not be on this one.
    HereIfAny,
    /// A rule can't ask peers. The frontend does that, and then narrows the scope.
    Everywhere,
}

/// With `or_update`, a command that creates changes what it finds instead of refusing.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Command {
    Create {
        newcomer: Newcomer,
        changes: Changes,
        or_update: bool,
    },
    Read(Target),
    /// A read whose reply shows the entities that the profile refers to as well.
    ReadWithEntities(Target),
    /// A read that finds the profile only if it refers to this entity.
    ReadReferring(Target, EntityName),
    /// Reads only to refuse if there is no such SPRN, or if it is of the other type.
    CheckSprn {
        name: EntityName,
        is_rn: bool,
    },
    Update(Target, Changes),
    /// An update that is refused if it would replace anything.
    CreateDocuments(Target, Changes),
    Delete(Target),
    Rows(Target, &'static DocumentSpec, RowCommand),

    AddMembers(PoolId, Vec<Key>),
    RemoveMembers(PoolId, Vec<Key>),
    ListMembers(PoolId, Scope),
    FindPool(Vec<Key>),

    CreateEntity {
        entity: Entity,
        or_update: bool,
    },
    ReadEntity(EntityName),
    /// The entity may have another name. Its subscribers follow it.
    UpdateEntity(EntityName, Entity),
    DeleteEntity(EntityName),

    /// A request that was found wrong as it was read. It fails in its turn, after those before it have run.
    Refused(SubscriberError),
}

/// The values that a row must have.
pub(super) type RowFilter = Vec<(&'static FieldSpec, String)>;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum RowCommand {
    Read { filter: RowFilter, must_exist: bool },
    Create { changes: RowChanges, or_update: bool },
    Update(RowFilter, RowChanges),
    Delete(RowFilter),
    Reset(RowFilter),
    CreateProperties { changes: RowChanges, or_update: bool },
    UpdateProperties(RowChanges),
}

impl Target {
    pub fn holder(&self) -> Holder {
        if matches!(self, Self::Pool(_)) { Holder::Pool } else { Holder::Subscriber }
    }
}

impl Command {
    pub fn writes(&self) -> bool {
        !matches!(
            self,
            Self::Read(_)
                | Self::ReadWithEntities(_)
                | Self::ReadReferring(..)
                | Self::CheckSprn { .. }
                | Self::Rows(_, _, RowCommand::Read { .. })
                | Self::ListMembers(..)
                | Self::FindPool(_)
                | Self::ReadEntity(_)
                | Self::Refused(_)
        )
    }

    /// Whether it writes anything but the removal of something.
    pub fn may_grow(&self) -> bool {
        match self {
            Self::Delete(_)
            | Self::DeleteEntity(_)
            | Self::RemoveMembers(..)
            | Self::Rows(_, _, RowCommand::Delete(_)) => false,
            Self::Update(_, changes) => !changes.only_removes(),
            Self::Rows(_, _, RowCommand::Update(_, changes) | RowCommand::UpdateProperties(changes)) => {
                !changes.edits.only_removes()
            }
            _ => self.writes(),
        }
    }

    #[inline]
    pub(super) fn declare_keys(&self, setup: &Setup, key_set: &mut KeySet) {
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
            Self::Create { newcomer: Newcomer::Pool(id), .. } => pool = Some(id),
            Self::AddMembers(id, members) | Self::RemoveMembers(id, members) => (pool, keys) = (Some(id), members),
            Self::FindPool(own) => keys = own,
            Self::Create { newcomer: Newcomer::Subscriber { is_range: false, .. }, .. } => {}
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
    pub(super) fn run(&self, setup: &Setup, txn: &mut Txn<'_>) -> Result<Outcome, SubscriberError> {
        let done = |()| Outcome::Done;
        match self {
            Self::Create { newcomer, changes, or_update } => {
                creation::create(txn, setup, newcomer, changes, *or_update).map(done)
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
            Self::FindPool(keys) => pools::find_by_member(txn, keys).map(Outcome::Pool),
            Self::CreateEntity { entity, or_update } => entities::create(txn, setup, entity, *or_update).map(done),
            Self::ReadEntity(name) => entities::read(txn, setup, name).map(Outcome::Entity),
            Self::UpdateEntity(name, entity) => entities::update(txn, setup, name, entity).map(done),
            Self::DeleteEntity(name) => entities::delete(txn, setup, name).map(done),
            Self::Refused(refusal) => Err(*refusal),
        }
    }
}
