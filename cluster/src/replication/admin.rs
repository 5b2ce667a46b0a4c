//! Admin commands, and their errors.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::options::{MemberConfig, NodeId};

/// Longer than any command takes, apart from its own time limit.
pub const COMMAND_TIMEOUT: Duration = Duration::from_secs(25);

/// A command from an operator or a client, which another node may have forwarded. The order of the variants is part of
/// the protocol.
#[derive(Serialize, Deserialize)]
pub enum AdminCommand {
    TakeOver {
        force: bool,
        time_limit: Duration,
    },
    HandOver {
        to: Option<NodeId>,
        force: bool,
    },
    /// Sent to the leader by a transfer target, if either runs 0.1.0.
    StepDown {
        target: NodeId,
        force: bool,
    },
    Add(NodeId, MemberConfig),
    Remove(NodeId),
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error, Serialize, Deserialize)]
pub enum AdminError {
    #[error("too few of the other nodes are in reach")]
    NoQuorum,
    #[error("a client of the active node has a write transaction open")]
    TransactionOpen,
    #[error("the node that is to take over is {0} levels behind")]
    Lagging(u64),
    #[error("a node is fenced off or has failed; its status says why")]
    NeedsMaintenance,
    #[error("{0}")]
    Impossible(String),
}
