//! Keeping a link to a peer's active node.

use std::convert::Infallible;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use dialbook_engine::Generation;
use futures_util::future::{Either, select, select_all};
use parking_lot::Mutex;
use tokio::time::{sleep, timeout};

use super::line::Line;
use super::messages::Greeting;
use super::peer::Peer;
use super::teller::{self, Ending};
use super::{ANSWER_TIMEOUT, Network, TICK};
use crate::link::{Endpoint, Link, LinkError};

const PAUSE: Duration = Duration::from_millis(500);

#[derive(Debug, thiserror::Error)]
enum TransactionError {
    #[error(transparent)]
    Link(#[from] LinkError),
    #[error("instance {0} is there")]
    OtherInstance(u64),
    #[error("it is not active")]
    NotActive,
    #[error("it does not have this instance among its peers")]
    Unlisted,
    #[error("it has not answered for {ANSWER_TIMEOUT:?}")]
    Silent,
}

pub async fn keep_linked(network: Arc<Network>, endpoint: Endpoint, peer: Arc<Peer>) -> Infallible {
    loop {
        let (link, generation, address) = find_active(&network, &endpoint, &peer).await;
        tracing::info!("linked to pool peer {} at {address}", peer.id);
        let failure = use_link(&network, &peer, link, generation).await;
        peer.joiners.dismiss_waiting();
        match failure {
            None => peer.note_relinking(),
            Some(failure) => peer.note_down(format!("{address}: {failure}")),
        }
        sleep(TICK / 10).await;
    }
}

/// Returns why the link has ended, if the peer is to blame.
async fn use_link(
    network: &Network,
    peer: &Peer,
    link: Link,
    generation: Option<Generation>,
) -> Option<TransactionError> {
    let (line, carrying) = Line::open(link);
    peer.note_up(line.clone());
    match select(Box::pin(carrying), pin!(teller::tell(&network.local, peer, &line, generation))).await {
        Either::Left((error, telling)) => {
            // Its rules must have run before those of the next link do.
            telling.await;
            Some(error.into())
        }
        Either::Right((Ending::Unanswered, _)) => Some(TransactionError::Silent),
        Either::Right((Ending::NotActive, _)) => Some(TransactionError::NotActive),
        Either::Right((Ending::Outdated, _)) => None,
    }
}

/// Each address is tried at its own pace, so that a node that hangs does not hide the one that has taken over.
///
/// The reign is this node's, from before the link was made.
async fn find_active<'p>(
    network: &Network,
    endpoint: &Endpoint,
    peer: &'p Peer,
) -> (Link, Option<Generation>, &'p str) {
    let failures = &Mutex::new(vec![String::new(); peer.addresses.len()]);
    let tries = peer.addresses.iter().enumerate().map(|(at, address)| {
        Box::pin(async move {
            loop {
                let (hurried, generation) = (peer.redial.notified(), network.local.active_generation());
                match dial(network, endpoint, peer, address).await {
                    Ok(link) => return (link, generation, address.as_str()),
                    Err(failure) => note_failure(peer, &mut failures.lock(), at, format!("{address}: {failure}")),
                }
                _ = timeout(PAUSE, hurried).await;
            }
        })
    });
    select_all(tries).await.0
}

/// A peer is down once all its addresses have failed. The log has each new cause, and no repeats.
fn note_failure(peer: &Peer, failures: &mut [String], at: usize, failure: String) {
    if failures[at] != failure {
        failures[at] = failure;
        if !failures.iter().any(String::is_empty) {
            let trouble = failures.join("; ");
            tracing::warn!("no link to pool peer {}: {trouble}", peer.id);
            peer.note_down(trouble);
        }
    }
}

async fn dial(network: &Network, endpoint: &Endpoint, peer: &Peer, address: &str) -> Result<Link, TransactionError> {
    let mut link = endpoint.connect(address).await?;
    if link.peer_id() != peer.id {
        return Err(TransactionError::OtherInstance(link.peer_id()));
    }
    let greeting = async {
        link.send(&network.layout).await?;
        link.receive().await
    };
    match timeout(ANSWER_TIMEOUT, greeting).await.map_err(|_| TransactionError::Silent)?? {
        Greeting::Welcome(layout) => peer.note_conflicts(network.layout.conflicts_with(&layout)),
        Greeting::NotActive => return Err(TransactionError::NotActive),
        Greeting::Unlisted => return Err(TransactionError::Unlisted),
    }
    Ok(link)
}
