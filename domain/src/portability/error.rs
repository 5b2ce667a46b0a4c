//! The registry's errors.

use dialbook_engine::Unwritable;
use dialbook_index::ranges::{DeleteError, InsertError};

use super::{SubscriberType, Usage};
use crate::{Dn, Imei, Imsi, Span};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PortabilityError {
    Unwritable(Unwritable),
    NotFound,
    NothingToChange,
    AlreadyExists,
    /// The request, or the record that would result, violates the constraint that the text names.
    Inconsistent(&'static str),
    Full(Capacity),
    /// A number is in this range of the blocklist.
    Protected(Span),

    EntityNotFound,
    EntityInUse(Usage),
    PointCodeDoesNotFit,

    DnExists(Dn),
    ImsiExists(Imsi),
    TooManyDns,
    TooManyEntities,

    SubstituteNotFound(Dn),
    SubstituteWithTwoEntities,
    /// The substitute has the same subscriber type as the record that names it.
    SameSubscriberType(SubscriberType),
    /// An existing substitution involving `dn` prevents the change. `referrers` records have `dn` as their substitute.
    Substitution {
        dn: Dn,
        referrers: u64,
    },

    BlockOverlaps(Span),
    BlockOverlapsSeveral,
    BlockHasSameFields(Span),
    BlockMayNotSplit(Span),
    BlockHasInnerBlock(Span),
    FragmentsDiffer(Span, Span),

    ImeiExists(Imei),
    ImeiBlockOverlaps(Span),
    OnNoList,
    TooManyImsis,
    ImsiNotListed,
}

/// What a setting can limit the number of.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Capacity {
    Entities,
    Imsis,
    Dns,
    DnBlocks,
    Asds,
    Imeis,
    ImeiBlocks,
}

impl From<Unwritable> for PortabilityError {
    fn from(why: Unwritable) -> Self {
        Self::Unwritable(why)
    }
}

impl From<InsertError> for PortabilityError {
    fn from(error: InsertError) -> Self {
        match error {
            InsertError::Exists => Self::AlreadyExists,
            InsertError::Overlaps(block) => Self::BlockOverlaps(block),
            InsertError::OverlapsSeveral => Self::BlockOverlapsSeveral,
            InsertError::LeavesSingleNumber => Self::Inconsistent("The split would leave a block of one DN"),
            InsertError::SameProperties(block) => Self::BlockHasSameFields(block),
            InsertError::SplitForbidden(block) => Self::BlockMayNotSplit(block),
        }
    }
}

impl From<DeleteError> for PortabilityError {
    fn from(error: DeleteError) -> Self {
        match error {
            DeleteError::NotFound => Self::NotFound,
            DeleteError::HasInnerBlock(inner) => Self::BlockHasInnerBlock(inner),
            DeleteError::FragmentsDiffer(lower, upper) => Self::FragmentsDiffer(lower, upper),
        }
    }
}
