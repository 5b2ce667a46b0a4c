//! Executing admin commands.

use std::sync::Arc;
use std::time::Duration;

use super::{membership, switchover};
use crate::replication::admin::{AdminCommand, AdminError, COMMAND_TIMEOUT};
use crate::replication::node::{Node, SteppedDown};
use crate::replication::rpc::messages::Call;
use crate::replication::runtime::Instant;

/// How long to wait for a command's outcome to show in the status of the node that received it.
const STATUS_TIMEOUT: Duration = Duration::from_secs(2);

impl AdminCommand {
    pub async fn execute(self, node: &Arc<Node>) -> Result<(), AdminError> {
        match self {
            Self::TakeOver { force, time_limit } => switchover::take_over(node, force, time_limit).await,
            Self::HandOver { to, force } => switchover::hand_over(node, to, force).await,
            Self::StepDown { target, force } => switchover::resign(node, target, force).await.map(drop),
            Self::Add(..) | Self::Remove(_) if !node.is_elected() => {
                let leader = node.leader().ok_or(AdminError::NoQuorum)?;
                let outcome = node.call((leader, &mut None), &Call::AdminCommand(self), COMMAND_TIMEOUT).await;
                outcome.unwrap_or_else(|error| {
                    let doubt = "the change may or may not have been made; see `dialbook cluster status`";
                    Err(AdminError::Impossible(format!("the call to node {leader} failed ({error}), so {doubt}")))
                })
            }
            Self::Add(id, member) => membership::add(node, id, member).await,
            Self::Remove(id) => membership::remove(node, id).await,
        }
    }
}

/// After a command, waits until this node sees exactly one active node, and has a report that it made since.
pub async fn await_outcome(node: &Node) {
    let done = Instant::now();
    node.reports_wanted.notify_waiters();
    let is_shown = || {
        let (own, leader) = (node.report(), node.leader());
        let peers = node.peers.lock();
        match Vec::from_iter(peers.all_fresh().filter(|(_, report)| report.is_active))[..] {
            [] => own.is_active || node.state.lock().stepped_down == Some(SteppedDown::ByCommand),
            [(id, report)] if !own.is_active && peers.was_asked_since(id, done) => {
                node.state.lock().is_removed || leader == Some(id) && own.members_index() >= report.members_index()
            }
            _ => false,
        }
    };
    node.within(STATUS_TIMEOUT, is_shown).await;
}
