//! Replication, on openraft.
//!
//! The active server runs transactions as a standalone one does, and each batch of their records becomes one entry in
//! Raft's log. That log is the engine's own, so nothing is written twice. Raft decides what is committed and who may
//! lead. When to campaign, bootstrap or change the membership is decided here, from the *reports* that all nodes poll
//! from each other.
//!
//! Each module imports only those in its own row or above it.
//!
//! | module | job |
//! | --- | --- |
//! | `runtime`, `raft_runtime` | Time, tasks, randomness and connections. Tests replace them with `simulated_runtime`. |
//! | `timing`, `options`, `types`, `error`, `admin`, `status` | Settings and basic types. |
//! | `epochs`, `metadata`, `raft_types` | Epochs, what an entry stores, and openraft's configuration. |
//! | `log` | Raft's log and hard state, in the data directory. |
//! | `lease`, `freshness`, `trailing`, `peers` | The leader lease, the age of the data, and the peers' reports. |
//! | `node` | The state that a node's tasks share, on the one thread that they run on. |
//! | `disk_space`, `voting`, `readiness` | Whether the node can write, may vote, and may serve. |
//! | `state_machine`, `storage` | The engine and the log, as openraft uses them. |
//! | `reporting`, `monitoring` | The node's report for its peers, and its status for operators. |
//! | `rpc` | Calls to other nodes. |
//! | `roles` | Bootstrap, elections, leadership, membership changes and switchovers. |
//! | `rpc_server`, `supervisor` | Serving other nodes' calls, and the node's main loop. |
//! | `simulation` | Tests that run all of this on simulated machines. |

mod admin;
mod disk_space;
mod epochs;
mod error;
mod freshness;
mod lease;
mod log;
mod metadata;
mod monitoring;
mod node;
mod options;
mod peers;
mod raft_runtime;
mod raft_types;
mod readiness;
mod reporting;
mod roles;
mod rpc;
mod rpc_server;
#[cfg_attr(test, path = "simulated_runtime/mod.rs")]
mod runtime;
#[cfg(test)]
mod simulation;
mod state_machine;
mod status;
mod storage;
mod supervisor;
mod timing;
mod trailing;
mod types;
mod voting;

use std::sync::Arc;
use std::time::Duration;

use dialbook_engine::{Engine, Level, LogWriter, Replica, Schema};
use dialbook_wal::Folder;

use admin::AdminCommand;
pub use admin::AdminError;
pub use error::Error;
pub use log::check_is_standalone;
use log::{LogStore, RecoveredLog};
use node::Node;
pub use options::{Durability, MemberConfig, MemberSettings, NodeId, Options, Role};
pub use status::{NodeState, NodeStatus, Side, Status};
pub use timing::Timing;
pub use types::Term;

/// The handle to this server's cluster node. Its futures may be awaited on any thread.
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
        let recovered = RecoveredLog::scan(&*folder, options.node_id)?;
        let (engine, (replica, writer)) = start_engine(folder, recovered.safe_level())?;
        let log = LogStore::open(recovered, &replica, writer)?;
        let node = Arc::new(Node::new(options, replica, log));

        node.publish_status();
        let supervised = node.clone();
        let runtime = runtime::start(listener, |listener| supervisor::run(supervised, listener));
        let runtime = runtime.map_err(Error::Start)?;
        node.watch_staleness().map_err(Error::Start)?;
        Ok((engine, Self { node, runtime }))
    }

    /// The status, at most 100 ms old. This node's own side and level are current.
    pub fn status(&self) -> Status {
        self.node.status.lock().brought_up_to_date(&self.node.replica.engine)
    }

    pub fn node_id(&self) -> NodeId {
        self.node.id
    }

    /// Registers a callback that runs soon after this node becomes active or stops being active.
    pub fn on_change_of_side(&self, callback: impl Fn() + Send + Sync + 'static) {
        _ = self.node.on_change_of_side.set(Box::new(callback));
    }

    /// Registers the check for whether a client has a write transaction open, which delays a switchover.
    pub fn ask_before_switchover(&self, is_busy: impl Fn() -> bool + Send + Sync + 'static) {
        _ = self.node.is_busy.set(Box::new(is_busy));
    }

    /// Makes this node the active one. `force` overrides an open transaction, and starts a new epoch if there is no
    /// majority.
    pub async fn take_over(&self, force: bool, time_limit: Duration) -> Result<(), AdminError> {
        self.command(AdminCommand::TakeOver { force, time_limit }).await
    }

    /// Makes another node the active one. With `force`, this node becomes a standby even if no other can take over.
    pub async fn hand_over(&self, to: Option<NodeId>, force: bool) -> Result<(), AdminError> {
        self.command(AdminCommand::HandOver { to, force }).await
    }

    pub async fn add(&self, id: NodeId, member: MemberConfig) -> Result<(), AdminError> {
        self.command(AdminCommand::Add(id, member)).await
    }

    pub async fn remove(&self, id: NodeId) -> Result<(), AdminError> {
        self.command(AdminCommand::Remove(id)).await
    }

    /// Must be called before [`Engine::stop`]. With more than two voters, an active node first transfers its
    /// leadership.
    pub async fn stop(&self) {
        _ = self.runtime.spawn(supervisor::stop(self.node.clone())).await;
    }

    async fn command(&self, command: AdminCommand) -> Result<(), AdminError> {
        let node = self.node.clone();
        let executed = self.runtime.spawn(async move {
            let outcome = command.execute(&node).await;
            if outcome.is_ok() {
                roles::commands::await_outcome(&node).await;
            }
            node.publish_status();
            outcome
        });
        executed.await.unwrap_or(Err(AdminError::NoQuorum))
    }
}
