//! What a node does of its own accord, and when it is told to.

mod election;
mod founding;
pub mod full_disk;
mod leader;
pub mod seating;
pub mod supervisor;
mod switchover;

use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::node::Node;
use super::wire::Call;
use super::{Member, NodeId};

/// Longer than any order takes, besides the patience that it is given.
const ORDER_TIME: Duration = Duration::from_secs(25);

/// From an operator or a client, perhaps by way of another node.
#[derive(Serialize, Deserialize)]
pub enum Order {
    TakeOver {
        force: bool,
        patience: Duration,
    },
    HandOver {
        to: Option<NodeId>,
        force: bool,
    },
    /// To the leader, from a node that is taking over.
    StandAside {
        heir: NodeId,
        force: bool,
    },
    Add(NodeId, Member),
    Remove(NodeId),
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error, Serialize, Deserialize)]
pub enum Refusal {
    #[error("too few of the other nodes are in reach")]
    NoMate,
    #[error("a client of the active node has a write transaction open")]
    MateBusy,
    #[error("the node that is to take over is {0} levels behind")]
    Replicating(u64),
    #[error("a node is fenced off or has failed; its status says why")]
    NeedsMaintenance,
    #[error("{0}")]
    Impossible(String),
}

impl Order {
    pub async fn carry_out(self, node: &Arc<Node>) -> Result<(), Refusal> {
        match self {
            Self::TakeOver { force, patience } => switchover::take_over(node, force, patience).await,
            Self::HandOver { to, force } => switchover::hand_over(node, to, force).await,
            Self::StandAside { heir, force } => switchover::stand_aside(node, heir, force).await,
            Self::Add(..) | Self::Remove(_) if !node.is_elected() => {
                let leader = node.leader().ok_or(Refusal::NoMate)?;
                let outcome = node.call((leader, &mut None), &Call::Order(self), ORDER_TIME).await;
                outcome.unwrap_or_else(|error| {
                    let doubt = "the change may or may not have been made; see `dialbook cluster status`";
                    Err(Refusal::Impossible(format!("the call to node {leader} failed ({error}), so {doubt}")))
                })
            }
            Self::Add(id, member) => seating::add(node, id, member).await,
            Self::Remove(id) => seating::remove(node, id).await,
        }
    }

    async fn send(self, node: &Node, to: NodeId, patience: Duration) -> Result<(), Refusal> {
        node.call((to, &mut None), &Call::Order(self), patience).await.unwrap_or(Err(Refusal::NoMate))
    }
}
