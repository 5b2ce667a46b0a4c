//! What goes over a link of the pool network.
//!
//! The client sends its [`HostMap`] and gets a [`Greeting`]. Then it sends [`Numbered`] requests. Each response comes
//! back in [`Chunk`]s, so that a long one delays no other.

use std::time::Duration;

use bytes::Bytes;
use dialbook_domain::subscribers::PoolId;
use dialbook_domain::subscribers::spanning::{Grant, HostMap, Report};
use serde::{Deserialize, Serialize};

use crate::link::{Endpoint, Security};

pub const MAX_REQUEST_BYTES: usize = 8 << 20;
pub const MAX_RESPONSE_BYTES: usize = 64 << 20;
pub const CHUNK_BYTES: usize = 64 << 10;
/// The most requests in flight on one link.
pub const MAX_REQUESTS: usize = 1024;

const _: () = assert!(CHUNK_BYTES <= MAX_REQUEST_BYTES, "a chunk fits in a message");

pub fn endpoint(security: Security, id: u64) -> Endpoint {
    let (handshake_timeout, max_message_bytes) = (Duration::from_secs(4), MAX_REQUEST_BYTES as u32 + 1024);
    Endpoint { security, purpose: "pools", version: 1, id, handshake_timeout, max_message_bytes }
}

#[derive(Serialize, Deserialize)]
pub enum Greeting {
    Welcome(HostMap),
    NotActive,
    /// The client is not among this instance's peers.
    Unlisted,
}

pub type Numbered = (u64, Request);

#[derive(Serialize, Deserialize)]
pub enum Request {
    Ping,
    Exchange {
        reports: Vec<Report>,
        wants_dirty_pools: bool,
    },
    Members(PoolId),
    /// For the service of this name.
    Call(String, Bytes),
}

#[derive(Serialize, Deserialize)]
pub enum Response {
    Pong,
    /// A grant for each report, and the pools that are dirty on the host.
    Exchanged {
        grants: Vec<Grant>,
        dirty_pools: Vec<PoolId>,
    },
    /// A packed list, if there is such a pool.
    Members(Option<Bytes>),
    Called(Bytes),
    /// The request can't be served now.
    Failed,
    NotActive,
    /// The client's instance has since had an exchange over a newer link.
    Superseded,
}

#[derive(Serialize, Deserialize)]
pub struct Chunk {
    pub request: u64,
    pub is_last: bool,
    pub bytes: Bytes,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("another instance did not answer")]
pub struct Unreachable;
