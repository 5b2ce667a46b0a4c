//! The registry's errors.

use dialbook_engine::Unwritable;
use dialbook_index::ranges::{DeleteError, InsertError};

use super::EntityKind;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SubscriberError {
    Unwritable(Unwritable),
    /// The request lacks a part that its command needs, or has parts that don't go together.
    Incomplete,
    NotAllowed,
    /// The record would be larger than the registry keeps.
    TooLarge,
    /// The record was replicated from another node, and holds data that this node's schema does not define.
    BeyondSchema,

    InvalidKey,
    KeyNotFound,
    KeyExists,
    /// The key belongs to an auto-enrolled subscriber. Replaces `KeyExists` if `auto_enrolled_key_error` is set.
    AutoEnrolledKeyExists,
    /// The keys belong to different subscribers.
    KeysDisagree,
    NoKeyLeft,
    /// A pool's id comes with a subscriber's key, or with another pool's id.
    MixedKeys,

    /// The request names a kind of profile or document that the schema does not have.
    UnknownEntity,
    UnknownField,
    InvalidValue,
    /// A field or row occurs too often or too seldom.
    WrongCount,
    NotUpdatable,
    NotAList,
    ValueExists,

    IllFormedDocument,
    NoVersion,
    UnsupportedVersion,
    SeveralVersions,
    UnnamedRow,
    DocumentExists,
    DocumentNotFound,
    RowNotFound,
    SeveralRows,
    NotResettable,

    PoolNotFound,
    PoolHasMembers,
    InPool,
    AlreadyMember,
    NotMember,
    BasicPoolFull,
    TooManyForBasicPool,
    PeerUnreachable,

    EntityNotFound(EntityKind),
    /// An SPRN entity is of type RN where it must not be, or the reverse.
    WrongEntityType,

    /// The bounds make no range, or a split would leave a single number.
    BadRange,
    OverlapsSeveralRanges,
    SplitDisabled,
}

impl SubscriberError {
    /// The message that every protocol gives for [`Self::BeyondSchema`].
    pub const BEYOND_SCHEMA: &str = "The record holds data that this node's subscriber schema does not define";
}

impl From<InsertError> for SubscriberError {
    fn from(error: InsertError) -> Self {
        match error {
            InsertError::Exists | InsertError::Overlaps(_) => Self::KeyExists,
            InsertError::OverlapsSeveral => Self::OverlapsSeveralRanges,
            InsertError::LeavesSingleNumber => Self::BadRange,
            InsertError::SameProperties(_) | InsertError::SplitForbidden(_) => Self::NotAllowed,
        }
    }
}

impl From<DeleteError> for SubscriberError {
    fn from(error: DeleteError) -> Self {
        match error {
            DeleteError::NotFound => Self::KeyNotFound,
            DeleteError::HasInnerBlock(_) | DeleteError::FragmentsDiffer(..) => Self::NotAllowed,
        }
    }
}
