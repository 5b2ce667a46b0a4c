//! Keeping a link to a peer's active node.

use std::convert::Infallible;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use dialbook_engine::Generation;
use futures_util::future::{Either, select, select_all};
use parking_lot::Mutex;
use tokio::time::{sleep, timeout};

use super::Network;
use super::messages::Greeting;
use super::peer::Peer;
use super::rpc_link::RpcLink;
use super::sync_client::{self, SyncError};
use super::timeouts::{RESPONSE_TIMEOUT, TICK};
use crate::link::{Endpoint, Link, LinkError};

const PAUSE: Duration = Duration::from_millis(500);

#[derive(Debug, thiserror::Error)]
enum DialError {
    #[error(transparent)]
    Link(#[from] LinkError),
    #[error("instance {0} is there")]
    OtherInstance(u64),
    #[error("it is not active")]
    NotActive,
    #[error("it does not have this instance among its peers")]
    Unlisted,
    #[error("it has not answered for {RESPONSE_TIMEOUT:?}")]
    Timeout,
}

pub async fn keep_linked(network: Arc<Network>, endpoint: Endpoint, peer: Arc<Peer>) -> Infallible {
    loop {
        let (link, generation, address) = find_active(&network, &endpoint, &peer).await;
        tracing::info!("linked to pool peer {} at {address}", peer.id);
        let failure = use_link(&network, &peer, link, generation).await;
        peer.reservations.release_waiters();
        match failure {
            None => peer.mark_reconnecting(),
            Some(failure) => peer.mark_down(format!("{address}: {failure}")),
        }
        sleep(TICK / 10).await;
    }
}

/// Runs the link until it ends. Returns the cause if the peer is at fault.
async fn use_link(network: &Network, peer: &Peer, link: Link, generation: Option<Generation>) -> Option<DialError> {
    let (rpc, io) = RpcLink::open(link);
    peer.mark_up(rpc.clone());
    match select(Box::pin(io), pin!(sync_client::run(&network.local, peer, &rpc, generation))).await {
        Either::Left((error, syncing)) => {
            // This link's procedures must finish before those of the next link start.
            syncing.await;
            Some(error.into())
        }
        Either::Right((SyncError::NoResponse, _)) => Some(DialError::Timeout),
        Either::Right((SyncError::NotActive, _)) => Some(DialError::NotActive),
        Either::Right((SyncError::Outdated, _)) => None,
    }
}

/// Dials all of the peer's addresses concurrently, so that a node that hangs does not hide the one that has taken over.
///
/// Also returns this node's generation, as read before the link was made.
async fn find_active<'p>(
    network: &Network,
    endpoint: &Endpoint,
    peer: &'p Peer,
) -> (Link, Option<Generation>, &'p str) {
    let failures = &Mutex::new(vec![String::new(); peer.addresses.len()]);
    let tries = peer.addresses.iter().enumerate().map(|(at, address)| {
        Box::pin(async move {
            loop {
                let (redial, generation) = (peer.redial.notified(), network.local.active_generation());
                match dial(network, endpoint, peer, address).await {
                    Ok(link) => return (link, generation, address.as_str()),
                    Err(failure) => record_failure(peer, &mut failures.lock(), at, format!("{address}: {failure}")),
                }
                _ = timeout(PAUSE, redial).await;
            }
        })
    });
    select_all(tries).await.0
}

/// A peer is down once all its addresses have failed. Each cause is logged only when it changes.
fn record_failure(peer: &Peer, failures: &mut [String], at: usize, failure: String) {
    if failures[at] != failure {
        failures[at] = failure;
        if !failures.iter().any(String::is_empty) {
            let trouble = failures.join("; ");
            tracing::warn!("no link to pool peer {}: {trouble}", peer.id);
            peer.mark_down(trouble);
        }
    }
}

async fn dial(network: &Network, endpoint: &Endpoint, peer: &Peer, address: &str) -> Result<Link, DialError> {
    let mut link = endpoint.connect(address).await?;
    if link.peer_id() != peer.id {
        return Err(DialError::OtherInstance(link.peer_id()));
    }
    let greeting = async {
        link.send(&network.host_map).await?;
        link.receive().await
    };
    match timeout(RESPONSE_TIMEOUT, greeting).await.map_err(|_| DialError::Timeout)?? {
        Greeting::Welcome(host_map) => peer.set_conflicts(network.host_map.conflicts_with(&host_map)),
        Greeting::NotActive => return Err(DialError::NotActive),
        Greeting::Unlisted => return Err(DialError::Unlisted),
    }
    Ok(link)
}
