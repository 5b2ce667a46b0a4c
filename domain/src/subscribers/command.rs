//! Everything that can be asked of the registry.

use super::{
    Changes, DocumentSpec, Entity, EntityName, FieldSpec, Key, PoolId, ProfileHolder, RowChanges, SubscriberError,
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
pub enum NewRecord {
    /// Two IMEIs and no other key make a range even without `is_range`. `is_signalling` marks an MNP or FABR profile,
    /// which gets no defaults unless it is a number range.
    Subscriber {
        is_range: bool,
        is_signalling: bool,
    },
    Pool(PoolId),
}

/// Which instances' members to list.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scope {
    Here,
    /// The pool is known to be on another instance, so it need not be on this one.
    HereIfAny,
    /// A procedure can't call peers. The frontend does that, and then runs the command with a narrower scope.
    Everywhere,
}

/// With `or_update`, a create command updates an existing record instead of failing.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Command {
    Create {
        new_record: NewRecord,
        changes: Changes,
        or_update: bool,
    },
    Read(Target),
    /// A read whose reply shows the entities that the profile refers to as well.
    ReadWithEntities(Target),
    /// A read that finds the profile only if it refers to this entity.
    ReadReferring(Target, EntityName),
    /// Fails if there is no such SPRN, or if its type does not match `is_rn`.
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
    /// May rename the entity. Its subscribers keep referring to it.
    UpdateEntity(EntityName, Entity),
    DeleteEntity(EntityName),

    /// A request that failed validation while it was parsed. It fails in order, after the commands before it have run.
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
    pub fn holder(&self) -> ProfileHolder {
        if matches!(self, Self::Pool(_)) { ProfileHolder::Pool } else { ProfileHolder::Subscriber }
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
}
