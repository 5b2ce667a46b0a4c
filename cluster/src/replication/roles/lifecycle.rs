//! Stopping and starting Raft.

use std::sync::Arc;

use dialbook_engine::Unwritable;

use super::leader;
use crate::replication::node::Node;
use crate::replication::raft_types::{Raft, raft_config};
use crate::replication::rpc::client;
use crate::replication::storage::Storage;

/// Stops Raft, and leaves the engine a standby. The caller must hold `restarts`.
pub async fn stop_raft(node: &Arc<Node>) {
    let Some(raft) = node.state.lock().raft.take() else { return };
    _ = raft.shutdown().await;
    node.state.lock().raft_instance += 1;
    node.state.lock().resigned_term = None;
    leader::deactivate(node, Unwritable::Standby).await;
}

/// Starts Raft, unless it is running or can't run. The caller must hold `restarts`.
pub async fn start_raft(node: &Arc<Node>) {
    if node.raft().is_none() && node.state.lock().failure.is_none() && !node.state.lock().is_vote_unwritten {
        let (storage, network) = (Storage::new(node.clone()), client::Network::new(node.clone()));
        match Raft::new(node.id, Arc::new(raft_config(node.options.timing)), network, storage.clone(), storage).await {
            Ok(raft) => node.state.lock().raft = Some(raft),
            Err(fatal) => node.fail(fatal),
        }
    }
}
