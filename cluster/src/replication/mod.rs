//! Replication, on openraft.
//!
//! The active server runs transactions as a lone one does, and each batch of their records becomes one entry of Raft's
//! log. That log is the engine's own, so nothing is written twice. Raft decides what is committed and who may lead.
//! What it leaves open is decided here, from the reports that all nodes send each other.
//!
//! | module | job |
//! | --- | --- |
//! | `log` | Raft's log, vote and snapshots, in the data folder. |
//! | `machine` | Raft's state machine: the engine, and which side it is on. |
//! | `wire` | The calls between nodes. |
//! | `roles` | Founding, standing for election, leading, changing members and switching over. |
//! | `roll` | What the other nodes last said of themselves. |
//! | `timing` | The times that elections and leases go by. |
//! | `promise` | When a follower may vote. |
//! | `lease` | How long no other node can be active, and who has which entry. |
//! | `lineage` | Whether two nodes' histories agree, after a forced switchover. |
//! | `readiness` | Whether this node may answer from its data. |
//! | `node` | What all of those share, on the one thread that they run on. |
//! | `runtime`, `raft_runtime` | Time, tasks, randomness and connections. |
//! | `simulation` | The tests that run all this on simulated machines. |

mod lease;
mod lineage;
mod log;
mod machine;
mod node;
mod options;
mod promise;
mod raft_runtime;
mod readiness;
mod roles;
mod roll;
#[cfg_attr(test, path = "simulation/runtime.rs")]
mod runtime;
#[cfg(test)]
mod simulation;
mod status;
mod timing;
mod types;
mod wire;

use std::io;
use std::sync::Arc;
use std::time::Duration;

use dialbook_engine::{Engine, Level, LogWriter, Replica, Schema};
use dialbook_wal::Folder;

pub use log::check_is_lone;
use log::{Ledger, Survey};
use node::Node;
pub use options::{Durability, Listing, Member, NodeId, Options, Role};
pub use roles::Refusal;
use roles::{Order, supervisor};
pub use status::{NodeState, NodeStatus, Side, Status};
pub use timing::Timing;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Engine(#[from] dialbook_engine::Error),
    #[error(transparent)]
    Storage(#[from] dialbook_wal::Error),
    #[error("cannot start replication: {0}")]
    Start(io::Error),
    #[error("this data folder is that of node {found}, and cluster.node_id is {wanted}")]
    OtherNode { found: NodeId, wanted: NodeId },
    #[error(
        "this data folder belongs to a cluster, and the settings have no [cluster] section; \
         `dialbook restore` can make a lone server's folder of it"
    )]
    NotLone,
}

/// This server's part in a cluster. Its futures may be awaited on any thread.
#[derive(Clone)]
pub struct Cluster {
    node: Arc<Node>,
    runtime: runtime::Handle,
}

impl Cluster {
    /// Opens the folder as a standby, and looks for the other nodes in the background.
    pub fn start(
        folder: Arc<dyn Folder>,
        (schema, engine_options): (Schema, &dialbook_engine::Options),
        options: Options,
        listener: runtime::Socket,
    ) -> Result<(Engine, Self), Error> {
        let start_engine = |folder, committed| Engine::start_replica(folder, schema, engine_options, committed);
        Self::start_with(folder, options, listener, start_engine)
    }

    fn start_with<E>(
        folder: Arc<dyn Folder>,
        options: Options,
        listener: runtime::Socket,
        start_engine: impl FnOnce(Arc<dyn Folder>, Level) -> Result<(E, (Replica, LogWriter)), dialbook_engine::Error>,
    ) -> Result<(E, Self), Error> {
        let survey = Survey::take(&*folder, options.node_id)?;
        let (engine, (replica, writer)) = start_engine(folder, survey.safe_level())?;
        let ledger = Ledger::open(survey, &replica, writer)?;
        let node = Arc::new(Node::new(options, replica, ledger));

        node.publish_status();
        let supervised = node.clone();
        let runtime = runtime::start(listener, |listener| supervisor::run(supervised, listener));
        let runtime = runtime.map_err(Error::Start)?;
        node.watch_staleness().map_err(Error::Start)?;
        Ok((engine, Self { node, runtime }))
    }

    /// As of a tenth of a second ago at most, but for this node's own side and level.
    pub fn status(&self) -> Status {
        self.node.status.lock().brought_up_to_date(&self.node.replica.engine)
    }

    pub fn node_id(&self) -> NodeId {
        self.node.id
    }

    /// `tell` is called soon after this node has become active, or has ceased to be.
    pub fn on_change_of_side(&self, tell: impl Fn() + Send + Sync + 'static) {
        _ = self.node.on_change_of_side.set(Box::new(tell));
    }

    /// Says how to tell that a client has a write transaction open, which holds up a switchover.
    pub fn ask_before_switchover(&self, is_busy: impl Fn() -> bool + Send + Sync + 'static) {
        _ = self.node.is_busy.set(Box::new(is_busy));
    }

    /// Makes this node the active one. `force` overrides an open transaction, and does without a majority.
    pub async fn take_over(&self, force: bool, patience: Duration) -> Result<(), Refusal> {
        self.order(Order::TakeOver { force, patience }).await
    }

    /// Makes another node the active one. With `force` and no node to take over, this one is a standby all the same.
    pub async fn hand_over(&self, to: Option<NodeId>, force: bool) -> Result<(), Refusal> {
        self.order(Order::HandOver { to, force }).await
    }

    pub async fn add(&self, id: NodeId, member: Member) -> Result<(), Refusal> {
        self.order(Order::Add(id, member)).await
    }

    pub async fn remove(&self, id: NodeId) -> Result<(), Refusal> {
        self.order(Order::Remove(id)).await
    }

    /// Comes before [`Engine::stop`]. Where an election would follow anyway, the active node first hands over.
    pub async fn stop(&self) {
        _ = self.runtime.spawn(supervisor::stop(self.node.clone())).await;
    }

    async fn order(&self, order: Order) -> Result<(), Refusal> {
        let node = self.node.clone();
        let carried_out = self.runtime.spawn(async move {
            let outcome = order.carry_out(&node).await;
            if outcome.is_ok() {
                roles::await_outcome(&node).await;
            }
            node.publish_status();
            outcome
        });
        carried_out.await.unwrap_or(Err(Refusal::NoMate))
    }
}
