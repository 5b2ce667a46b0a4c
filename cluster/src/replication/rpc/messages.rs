//! The calls between nodes.

use std::time::Duration;

use dialbook_engine::Level;
use openraft::raft::{AppendEntriesRequest, VoteRequest};
use serde::{Deserialize, Serialize};

use crate::replication::admin::AdminCommand;
use crate::replication::metadata::EntryMetadata;
use crate::replication::options::NodeId;
use crate::replication::raft_types::TypeConfig;
use crate::replication::trailing::Trailing;
use crate::replication::types::{Batch, Incarnation, Term, Vote};

/// The order of the variants is part of the protocol.
#[derive(Serialize, Deserialize)]
pub enum Call {
    /// Asks for the node's report.
    Report,
    /// Ends with the length of promise that the leader asks for. The response ends with the length that is promised.
    Append(Recipient, AppendEntriesRequest<TypeConfig>, Trailing<Duration>),
    /// Ends with the term whose leader has resigned in favour of the candidate, if any.
    Vote(Recipient, VoteRequest<NodeId>, Trailing<Term>),
    /// Once it is accepted, the checkpoint's chunks follow.
    Transfer(Recipient, Box<Manifest>),
    AdminCommand(AdminCommand),
    /// Sent to the leader by a transfer target. A node of 0.1.0 does not know it.
    Resign {
        target: NodeId,
        force: bool,
    },
}

/// The epoch and incarnation that a call is meant for. Any other refuses it, so a wiped node can't vote or acknowledge
/// as its former self, and epochs don't mix.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Recipient {
    pub epoch_id: u64,
    pub incarnation: Incarnation,
}

#[derive(Serialize, Deserialize)]
pub struct Manifest {
    pub vote: Vote,
    pub created_s: u64,
    pub checkpoint_level: Level,
    pub checkpoint_bytes: u64,
    /// The entry that contains the checkpoint's level.
    pub metadata: EntryMetadata,
    pub batch: Batch,
}
