//! The Raft metadata in a log frame. Each entry's metadata is self-contained, so the log can start at any entry.
//!
//! These types are stored with postcard, so their fields and their order must not change.

use std::collections::{BTreeMap, BTreeSet};

use dialbook_wal::Malformed;
use serde::{Deserialize, Serialize};

use super::epochs::EpochHistory;
use super::options::NodeId;
use super::types::{LogId, LogIdExt, LogIndex, Member, Membership, MembershipExt, Term, log_id};

#[derive(Serialize, Deserialize)]
pub enum FrameMetadata {
    Entry(EntryMetadata),
    /// Written at a clean stop: the commit index.
    Committed(LogIndex),
}

#[derive(Clone, Serialize, Deserialize)]
pub struct EntryMetadata {
    pub term: Term,
    pub index: LogIndex,
    /// The commit index when this entry was written.
    pub committed: LogIndex,
    /// The term of the last entry that has records, up to and including this one.
    pub write_term: Term,
    pub epochs: EpochHistory,
    pub membership: StoredMembership,
}

/// The membership as of an entry, with the term and index of the entry that set it.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct StoredMembership {
    term: Term,
    pub index: LogIndex,
    /// Two sets during joint consensus.
    voters: Vec<BTreeSet<NodeId>>,
    members: BTreeMap<NodeId, Member>,
}

impl FrameMetadata {
    pub fn encode(&self) -> Vec<u8> {
        postcard::to_stdvec(self).expect("a note has nothing that can't be written")
    }

    pub fn decode(bytes: &[u8]) -> Result<Self, Malformed> {
        postcard::from_bytes(bytes).map_err(|_| Malformed("the cluster's note in a frame does not decode"))
    }
}

impl EntryMetadata {
    pub fn log_id(&self) -> LogId {
        log_id(self.term, self.index)
    }
}

impl From<&Membership> for StoredMembership {
    fn from(membership: &Membership) -> Self {
        let id = membership.log_id().unwrap_or_default();
        let members = membership.nodes().map(|(&node, member)| (node, member.clone())).collect();
        Self { term: id.term(), index: id.index(), voters: membership.voter_sets().to_vec(), members }
    }
}

impl From<StoredMembership> for Membership {
    fn from(StoredMembership { term, index, voters, members }: StoredMembership) -> Self {
        Self::new(Some(log_id(term, index)), openraft::Membership::new(voters, members))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::replication::epochs::WritePosition;
    use crate::replication::{MemberConfig, Role};

    #[test]
    fn the_bytes_are_those_that_the_storage_format_gives() {
        let member = Member {
            config: MemberConfig { address: "a:1".into(), role: Role::Replica, site: "x".into() },
            incarnation: 9,
        };
        let membership = StoredMembership {
            term: Term(1),
            index: LogIndex(2),
            voters: vec![[4].into()],
            members: [(4, member)].into(),
        };
        let epochs = EpochHistory::default().with_new_epoch(300, WritePosition { level: 6, term: Term(0) });
        let metadata = FrameMetadata::Entry(EntryMetadata {
            term: Term(3),
            index: LogIndex(8),
            committed: LogIndex(7),
            write_term: Term(2),
            epochs,
            membership,
        });
        let (head, epochs) = ([0, 3, 8, 7, 2], [1, 1, 0xac, 2, 6, 0]);
        let membership = [1, 2, 1, 1, 4, 1, 4, 3, b'a', b':', b'1', 1, 1, b'x', 9];
        assert_eq!(metadata.encode(), [&head[..], &epochs, &membership].concat());
        assert_eq!(FrameMetadata::Committed(LogIndex(5)).encode(), [1, 5]);
    }
}
