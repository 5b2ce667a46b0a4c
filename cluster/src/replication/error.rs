//! Why a node could not be started.

use std::io;

use super::options::NodeId;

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
    NotStandalone,
}
