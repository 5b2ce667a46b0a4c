//! The links that peers have made to this node, and the answers to their requests.

use std::convert::Infallible;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use dialbook_domain::subscribers::spanning::{Grant, Layout, Report};
use dialbook_engine::Generation;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use super::messages::{Answer, Greeting, MAX_REQUESTS, Numbered, PART_BYTES, Part, Request};
use super::peer::Peer;
use super::{ANSWER_TIMEOUT, Network, TICK};
use crate::link::{Endpoint, Link, LinkError, Reader};

/// Every node of every peer has one. Further connections are closed as they arrive.
const MAX_LINKS: usize = 512;
/// A caller that is alive asks something every tick.
const IDLE_TIMEOUT: Duration = Duration::from_secs(15);
const QUEUED_PARTS: usize = 16;

pub async fn accept(network: Arc<Network>, endpoint: Endpoint, listener: TcpListener) -> Infallible {
    let (mut links, mut serial) = (JoinSet::new(), 0);
    loop {
        let connection = listener.accept().await;
        while links.try_join_next().is_some() {}
        match connection {
            Ok((_, address)) if links.len() >= MAX_LINKS => {
                tracing::warn!("pool_network refused {address}: {MAX_LINKS} sockets are open");
            }
            Ok((stream, address)) => {
                serial += 1;
                links.spawn(admit(network.clone(), endpoint.clone(), stream, address, serial));
            }
            Err(error) => {
                tracing::warn!("pool_network cannot accept a connection: {error}");
                sleep(TICK).await;
            }
        }
    }
}

async fn admit(network: Arc<Network>, endpoint: Endpoint, stream: TcpStream, address: SocketAddr, serial: u64) {
    let mut link = match endpoint.accept(stream).await {
        Ok(link) => link,
        // A caller drops its other tries as soon as one succeeds.
        Err(LinkError::Closed) => return,
        Err(error) => return tracing::warn!("pool_network refused {address}: {error}"),
    };
    if let Ok(Ok(Some((peer, generation)))) = timeout(ANSWER_TIMEOUT, greet(&network, &mut link)).await {
        let Err(error) = Arc::new(Caller { network, peer, generation, serial }).converse(link).await;
        tracing::debug!("pool_network lost {address}: {error}");
    }
}

/// Returns the peer, if it is welcome, and the reign that the link is for.
async fn greet(network: &Network, link: &mut Link) -> Result<Option<(Arc<Peer>, Generation)>, LinkError> {
    let layout: Layout = link.receive().await?;
    let Some(peer) = network.peer(link.peer_id()) else {
        tracing::warn!("pool_network refused instance {}: it is not among the peers", link.peer_id());
        return link.send(&Greeting::Unlisted).await.map(|()| None);
    };
    let Some(generation) = network.local.active_generation() else {
        return link.send(&Greeting::NotActive).await.map(|()| None);
    };
    peer.note_conflicts(network.layout.conflicts_with(&layout));
    peer.redial.notify_waiters();
    link.send(&Greeting::Welcome(network.layout.clone())).await.map(|()| Some((peer.clone(), generation)))
}

struct Caller {
    network: Arc<Network>,
    peer: Arc<Peer>,
    generation: Generation,
    /// Of its link, in the order that they were accepted.
    serial: u64,
}

impl Caller {
    async fn converse(self: Arc<Self>, link: Link) -> Result<Infallible, LinkError> {
        let ((reader, mut writer), (parts, mut queue)) = (link.split(), mpsc::channel::<Part>(QUEUED_PARTS));
        let writing = async move {
            loop {
                writer.send(&queue.recv().await.ok_or(LinkError::Closed)?).await?;
            }
        };
        tokio::select! { ended = writing => ended, ended = self.take_requests(reader, parts) => ended }
    }

    async fn take_requests(
        self: Arc<Self>,
        mut reader: Reader,
        parts: mpsc::Sender<Part>,
    ) -> Result<Infallible, LinkError> {
        let mut answering = JoinSet::new();
        loop {
            while answering.try_join_next().is_some() {}
            if answering.len() >= MAX_REQUESTS {
                answering.join_next().await;
            }
            let request = timeout(IDLE_TIMEOUT, reader.receive()).await.map_err(|_| LinkError::Closed)??;
            // By then the caller has given up.
            answering.spawn(timeout(ANSWER_TIMEOUT, self.clone().reply(request, parts.clone())));
        }
    }

    async fn reply(self: Arc<Self>, (number, request): Numbered, parts: mpsc::Sender<Part>) -> Option<()> {
        let mut rest = Bytes::from(postcard::to_stdvec(&self.answer(request).await.unwrap_or(Answer::Failed)).ok()?);
        while !rest.is_empty() {
            let bytes = rest.split_to(rest.len().min(PART_BYTES));
            parts.send(Part { request: number, is_last: rest.is_empty(), bytes }).await.ok()?;
        }
        Some(())
    }

    async fn answer(self: Arc<Self>, request: Request) -> Option<Answer> {
        let Network { local, services, .. } = &*self.network;
        Some(match request {
            _ if local.active_generation() != Some(self.generation) => Answer::NotActive,
            Request::Ping => Answer::Pong,
            // A task of its own, which keeps its turn to the end even if the link goes.
            Request::Exchange { reports, wants_agenda } => {
                tokio::spawn(self.exchange(reports, wants_agenda)).await.ok()??
            }
            Request::Members(pool) => {
                Answer::Members(local.members(&pool).await.ok()?.map(|list| list.into_bytes().into()))
            }
            Request::Call(service, request) => {
                let service = services.read().get(&service)?.clone();
                Answer::Called(service(self.peer.id, request.into()).await.into())
            }
        })
    }

    /// A report that was held up on an earlier link must not undo a later one.
    async fn exchange(self: Arc<Self>, reports: Vec<Report>, wants_agenda: bool) -> Option<Answer> {
        let Self { network, peer, generation, serial } = &*self;
        let mut latest = peer.latest_link.lock().await;
        if *serial < *latest {
            return Some(Answer::Superseded);
        } else if *serial > *latest {
            *latest = *serial;
            peer.as_host.start_sweep();
        }
        let grants = reports.into_iter().map(|report| Grant { guest: peer.id, report });
        let terms = network.local.execute(*generation, grants.collect()).await?;
        Some(Answer::Exchanged { terms, agenda: if wants_agenda { peer.as_host.take() } else { Vec::new() } })
    }
}
