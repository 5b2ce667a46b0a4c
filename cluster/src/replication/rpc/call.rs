//! Making one call, and responding to one.

use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::messages::{Call, Recipient};
use crate::link::{Link, LinkError};
use crate::replication::node::Node;
use crate::replication::options::NodeId;
use crate::replication::raft_types::Raft;
use crate::replication::runtime::{Elapsed, connect, timeout};

/// The timeout for a response. A call gets a further microsecond for each byte of records in it.
pub const CALL_TIMEOUT: Duration = Duration::from_secs(3);
/// An idle link is closed after this. Healthy nodes call several times a second.
pub const IDLE_TIMEOUT: Duration = Duration::from_secs(60);

#[derive(Debug, thiserror::Error)]
pub enum CallError {
    #[error(transparent)]
    Link(#[from] LinkError),
    #[error("it did not answer in time")]
    Timeout(#[from] Elapsed),
    #[error("node {0} answers at its address")]
    WrongNode(NodeId),
    #[error("{0}")]
    Refused(String),
}

impl CallError {
    pub fn refused(cause: impl ToString) -> Self {
        Self::Refused(cause.to_string())
    }
}

impl Node {
    pub async fn connect(&self, id: NodeId) -> Result<Link, CallError> {
        let address = self.address_of(id).ok_or_else(|| CallError::refused("it is no member"))?;
        let link = connect(&self.endpoint, &address).await?;
        if link.peer_id() == id { Ok(link) } else { Err(CallError::WrongNode(link.peer_id())) }
    }

    /// Makes a call, reusing `link` if it is set. Afterwards `link` is set only if it is fit for another call.
    pub async fn call<T: DeserializeOwned>(
        &self,
        (id, link): (NodeId, &mut Option<Link>),
        call: &Call,
        time_limit: Duration,
    ) -> Result<T, CallError> {
        let mut used = match link.take() {
            Some(link) => link,
            None => self.connect(id).await?,
        };
        let exchange = async {
            used.send(call).await?;
            used.receive::<Result<T, String>>().await
        };
        let response = timeout(time_limit, exchange).await??;
        *link = Some(used);
        response.map_err(CallError::Refused)
    }

    /// Checks that a call is meant for this incarnation and epoch, and returns the Raft instance to handle it.
    pub fn check_recipient(&self, recipient: Recipient) -> Result<Raft, CallError> {
        let log = self.log.lock();
        let is_blank = log.last().is_none() && log.last_write().level == 0;
        if recipient.incarnation != log.incarnation() {
            return Err(CallError::refused("it has another data folder than it was seated with"));
        } else if !is_blank && recipient.epoch_id != log.epochs.epoch_id() {
            return Err(CallError::refused("it has another history"));
        }
        self.raft().ok_or_else(|| CallError::refused("it takes no part just now"))
    }
}

pub async fn respond<T: Serialize>(link: &mut Link, response: Result<T, CallError>) -> Result<(), CallError> {
    Ok(timeout(IDLE_TIMEOUT, link.send(&response.map_err(|error| error.to_string()))).await??)
}
