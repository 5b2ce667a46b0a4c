//! Raft's basic types.

use std::collections::BTreeSet;
use std::fmt;

use bytes::Bytes;
use dialbook_engine::Level;
use openraft::CommittedLeaderId;
use serde::{Deserialize, Serialize};

use super::options::{MemberConfig, NodeId};
use super::runtime::random_u64;

/// An upper bound on a log frame's size, apart from its records.
pub const FRAME_BYTES: usize = 8 << 10;

/// A Raft term.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Term(pub u64);

impl Term {
    pub const ZERO: Self = Self(0);

    pub fn next(self) -> Self {
        Self(self.0 + 1)
    }
}

impl fmt::Display for Term {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// The position of an entry in Raft's log. A [`Level`] counts records instead, and one entry holds any number of those.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(transparent)]
pub struct LogIndex(pub u64);

impl LogIndex {
    pub const ZERO: Self = Self(0);
    pub const MAX: Self = Self(u64::MAX);

    pub fn next(self) -> Self {
        Self(self.0 + 1)
    }

    pub fn previous(self) -> Option<Self> {
        self.0.checked_sub(1).map(Self)
    }

    /// How many entries this is after `earlier`. `None` if it is before.
    pub fn offset_from(self, earlier: Self) -> Option<usize> {
        usize::try_from(self.0.checked_sub(earlier.0)?).ok()
    }

    /// How many entries this is behind `other`, or zero if it is not.
    pub fn lag_behind(self, other: Self) -> u64 {
        other.0.saturating_sub(self.0)
    }
}

pub type LogId = openraft::LogId<NodeId>;
pub type Vote = openraft::Vote<NodeId>;
pub type Membership = openraft::StoredMembership<NodeId, Member>;
pub type SnapshotMeta = openraft::SnapshotMeta<NodeId, Member>;
pub type StorageError = openraft::StorageError<NodeId>;

/// A random id for a data directory's contents. A wiped directory has forgotten its vote and its entries, so it gets a
/// new one.
pub type Incarnation = u64;
/// Stands for the incarnation of a member that has not been contacted yet, or has been wiped.
pub const UNKNOWN_INCARNATION: Incarnation = 0;

/// A member and its data directory's incarnation id. Stored in the log, so its fields and their order must not change.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Member {
    pub config: MemberConfig,
    pub incarnation: Incarnation,
}

/// The payload of an entry: the records of whole transactions. An empty batch is a new leader's no-op entry.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Batch {
    /// The level before the first record.
    pub level: Level,
    pub records: u32,
    pub bytes: Bytes,
}

pub fn log_id(term: Term, index: LogIndex) -> LogId {
    LogId::new(CommittedLeaderId::new(term.0, 0), index.0)
}

/// A vote that a majority has not granted yet.
pub fn vote_for(term: Term, candidate: NodeId) -> Vote {
    Vote::new(term.0, candidate)
}

/// Never zero.
pub fn random_id() -> u64 {
    random_u64().max(1)
}

/// openraft has bare integers for terms and indexes. This and [`VoteExt`] read them as our types.
pub trait LogIdExt {
    fn term(&self) -> Term;
    fn index(&self) -> LogIndex;
}

impl LogIdExt for LogId {
    fn term(&self) -> Term {
        Term(self.leader_id.term)
    }

    fn index(&self) -> LogIndex {
        LogIndex(self.index)
    }
}

pub trait VoteExt {
    fn term(&self) -> Term;
}

impl VoteExt for Vote {
    fn term(&self) -> Term {
        Term(self.leader_id.term)
    }
}

pub trait MembershipExt {
    /// The index of the entry that set this membership, or zero if there is none.
    fn entry_index(&self) -> LogIndex;
    fn member(&self, id: &NodeId) -> Option<&Member>;
    /// One set, or the old and the new during joint consensus.
    fn voter_sets(&self) -> &[BTreeSet<NodeId>];
}

impl MembershipExt for Membership {
    fn entry_index(&self) -> LogIndex {
        self.log_id().map_or(LogIndex::ZERO, |id| id.index())
    }

    fn member(&self, id: &NodeId) -> Option<&Member> {
        self.membership().get_node(id)
    }

    fn voter_sets(&self) -> &[BTreeSet<NodeId>] {
        self.membership().get_joint_config()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn terms_and_indexes_are_encoded_as_bare_integers() {
        let typed = postcard::to_stdvec(&(Term(300), Some(LogIndex(70_000)))).unwrap();
        assert_eq!(typed, postcard::to_stdvec(&(300_u64, Some(70_000_u64))).unwrap());
    }
}
