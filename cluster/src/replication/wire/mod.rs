//! The calls between nodes. A link carries one at a time, and each is answered with a `Result<_, String>`.

mod appends;
pub mod caller;
pub mod listener;
mod trailing;
mod transfer;

use std::time::Duration;

use openraft::raft::{AppendEntriesRequest, VoteRequest};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

pub use self::trailing::Trailing;
use super::NodeId;
use super::node::Node;
use super::roles::Order;
use super::types::{Incarnation, Types};
use crate::link::{Link, LinkError};
use crate::replication::runtime::{Elapsed, connect, timeout};

/// For an answer. A call gets a further microsecond for each byte of records in it.
const PATIENCE: Duration = Duration::from_secs(3);

#[derive(Serialize, Deserialize)]
pub enum Call {
    /// Asks for the node's report.
    Report,
    /// With the promise that the leader asks for. The answer ends with the one that is made.
    Append(Addressee, AppendEntriesRequest<Types>, Trailing<Duration>),
    /// With the term whose leader has resigned in favour of the candidate.
    Vote(Addressee, VoteRequest<NodeId>, Trailing<u64>),
    /// Once it is accepted, the checkpoint's chunks follow.
    Transfer(Addressee, Box<transfer::Manifest>),
    Order(Order),
    /// To the leader, from a node that is taking over. A node of 0.1.0 does not know it.
    Resign {
        heir: NodeId,
        force: bool,
    },
}

/// Whom Raft takes itself to be calling. Any other refuses, so a folder that was wiped can't vote or acknowledge in the
/// name of the one before it, and epochs don't mix.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Addressee {
    epoch_id: u64,
    incarnation: Incarnation,
}

#[derive(Debug, thiserror::Error)]
pub enum CallError {
    #[error(transparent)]
    Link(#[from] LinkError),
    #[error("it did not answer in time")]
    Timeout(#[from] Elapsed),
    #[error("node {0} answers at its address")]
    Stranger(NodeId),
    #[error("{0}")]
    Refused(String),
}

impl CallError {
    fn refusal(cause: impl ToString) -> Self {
        Self::Refused(cause.to_string())
    }
}

impl Node {
    pub async fn connect(&self, id: NodeId) -> Result<Link, CallError> {
        let address = self.address_of(id).ok_or_else(|| CallError::refusal("it is no member"))?;
        let link = connect(&self.endpoint, &address).await?;
        if link.peer_id() == id { Ok(link) } else { Err(CallError::Stranger(link.peer_id())) }
    }

    /// Uses `link` if there is one, and leaves there one that is fit for the next call.
    pub async fn call<T: DeserializeOwned>(
        &self,
        (id, link): (NodeId, &mut Option<Link>),
        call: &Call,
        patience: Duration,
    ) -> Result<T, CallError> {
        let mut used = match link.take() {
            Some(link) => link,
            None => self.connect(id).await?,
        };
        let exchange = async {
            used.send(call).await?;
            used.receive::<Result<T, String>>().await
        };
        let answer = timeout(patience, exchange).await??;
        *link = Some(used);
        answer.map_err(CallError::Refused)
    }
}
