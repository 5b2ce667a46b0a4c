//! What a node does of its own accord, and when it is told to.

mod election;
mod founding;
pub mod full_disk;
mod leader;
mod removal;
pub mod seating;
mod step_down;
pub mod supervisor;
pub mod switchover;

use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::node::{Aside, Node};
use super::runtime::Instant;
use super::wire::Call;
use super::{Member, NodeId};

/// Longer than any order takes, besides the patience that it is given.
const ORDER_TIME: Duration = Duration::from_secs(25);

/// For the outcome of an order to show in the status of the node that was given it.
const SHOWING_TIME: Duration = Duration::from_secs(2);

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
    /// To the leader, from a node that is taking over, if either is of 0.1.0.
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
            Self::StandAside { heir, force } => switchover::stand_aside(node, heir, force).await.map(drop),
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

/// After an order, waits until this node knows of one active node, and has that one's word from since then.
pub async fn await_outcome(node: &Node) {
    let done = Instant::now();
    node.reports_wanted.notify_waiters();
    let is_shown = || {
        let (own, leader) = (node.report(), node.leader());
        let roll = node.roll.lock();
        match Vec::from_iter(roll.all_fresh().filter(|(_, report)| report.is_active))[..] {
            [] => own.is_active || node.state.lock().aside == Some(Aside::ByOrder),
            [(id, report)] if !own.is_active && roll.was_asked_since(id, done) => {
                node.state.lock().is_removed || leader == Some(id) && own.members_index() >= report.members_index()
            }
            _ => false,
        }
    };
    node.within(SHOWING_TIME, is_shown).await;
}
