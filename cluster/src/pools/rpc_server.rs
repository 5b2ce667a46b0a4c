//! Accepting links from peers, and serving their requests.

use std::convert::Infallible;
use std::net::SocketAddr;
use std::sync::Arc;

use bytes::Bytes;
use dialbook_domain::subscribers::spanning::{HostMap, IssueGrant, Report};
use dialbook_engine::Generation;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use super::Network;
use super::messages::{CHUNK_BYTES, Chunk, Greeting, MAX_REQUESTS, Numbered, Request, Response};
use super::peer::Peer;
use super::timeouts::{IDLE_TIMEOUT, RESPONSE_TIMEOUT, TICK};
use crate::link::{Endpoint, Link, LinkError, Reader};

/// Each node of each peer needs one link. Further connections are closed as they arrive.
const MAX_LINKS: usize = 512;
const QUEUED_CHUNKS: usize = 16;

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
                links.spawn(serve_connection(network.clone(), endpoint.clone(), stream, address, serial));
            }
            Err(error) => {
                tracing::warn!("pool_network cannot accept a connection: {error}");
                sleep(TICK).await;
            }
        }
    }
}

async fn serve_connection(
    network: Arc<Network>,
    endpoint: Endpoint,
    stream: TcpStream,
    address: SocketAddr,
    serial: u64,
) {
    let mut link = match endpoint.accept(stream).await {
        Ok(link) => link,
        // A client abandons its other connection attempts as soon as one succeeds.
        Err(LinkError::Closed) => return,
        Err(error) => return tracing::warn!("pool_network refused {address}: {error}"),
    };
    if let Ok(Ok(Some((peer, generation)))) = timeout(RESPONSE_TIMEOUT, greet(&network, &mut link)).await {
        let Err(error) = Arc::new(InboundLink { network, peer, generation, serial }).serve(link).await;
        tracing::debug!("pool_network lost {address}: {error}");
    }
}

/// If the peer is accepted, returns it and the generation that the link is valid for.
async fn greet(network: &Network, link: &mut Link) -> Result<Option<(Arc<Peer>, Generation)>, LinkError> {
    let host_map: HostMap = link.receive().await?;
    let Some(peer) = network.peer(link.peer_id()) else {
        tracing::warn!("pool_network refused instance {}: it is not among the peers", link.peer_id());
        return link.send(&Greeting::Unlisted).await.map(|()| None);
    };
    let Some(generation) = network.local.active_generation() else {
        return link.send(&Greeting::NotActive).await.map(|()| None);
    };
    peer.set_conflicts(network.host_map.conflicts_with(&host_map));
    peer.redial.notify_waiters();
    link.send(&Greeting::Welcome(network.host_map.clone())).await.map(|()| Some((peer.clone(), generation)))
}

struct InboundLink {
    network: Arc<Network>,
    peer: Arc<Peer>,
    generation: Generation,
    /// Numbers the links in the order that they were accepted.
    serial: u64,
}

impl InboundLink {
    async fn serve(self: Arc<Self>, link: Link) -> Result<Infallible, LinkError> {
        let ((reader, mut writer), (chunks, mut queue)) = (link.split(), mpsc::channel::<Chunk>(QUEUED_CHUNKS));
        let writing = async move {
            loop {
                writer.send(&queue.recv().await.ok_or(LinkError::Closed)?).await?;
            }
        };
        tokio::select! { ended = writing => ended, ended = self.read_requests(reader, chunks) => ended }
    }

    async fn read_requests(
        self: Arc<Self>,
        mut reader: Reader,
        chunks: mpsc::Sender<Chunk>,
    ) -> Result<Infallible, LinkError> {
        let mut handlers = JoinSet::new();
        loop {
            while handlers.try_join_next().is_some() {}
            if handlers.len() >= MAX_REQUESTS {
                handlers.join_next().await;
            }
            let request = timeout(IDLE_TIMEOUT, reader.receive()).await.map_err(|_| LinkError::Closed)??;
            // After this timeout the client has given up.
            handlers.spawn(timeout(RESPONSE_TIMEOUT, self.clone().reply(request, chunks.clone())));
        }
    }

    async fn reply(self: Arc<Self>, (number, request): Numbered, chunks: mpsc::Sender<Chunk>) -> Option<()> {
        let mut rest = Bytes::from(postcard::to_stdvec(&self.handle(request).await.unwrap_or(Response::Failed)).ok()?);
        while !rest.is_empty() {
            let bytes = rest.split_to(rest.len().min(CHUNK_BYTES));
            chunks.send(Chunk { request: number, is_last: rest.is_empty(), bytes }).await.ok()?;
        }
        Some(())
    }

    async fn handle(self: Arc<Self>, request: Request) -> Option<Response> {
        let Network { local, services, .. } = &*self.network;
        Some(match request {
            _ if local.active_generation() != Some(self.generation) => Response::NotActive,
            Request::Ping => Response::Pong,
            // A separate task, so that it runs to completion, holding the peer's lock, even if the link closes.
            Request::Exchange { reports, wants_dirty_pools } => {
                tokio::spawn(self.exchange(reports, wants_dirty_pools)).await.ok()??
            }
            Request::Members(pool) => {
                Response::Members(local.members(&pool).await.ok()?.map(|list| list.into_bytes().into()))
            }
            Request::Call(service, request) => {
                let service = services.read().get(&service)?.clone();
                Response::Called(service(self.peer.id, request.into()).await.into())
            }
        })
    }

    /// Rejects an exchange on a superseded link, so that a delayed report can't undo a later one.
    async fn exchange(self: Arc<Self>, reports: Vec<Report>, wants_dirty_pools: bool) -> Option<Response> {
        let Self { network, peer, generation, serial } = &*self;
        let mut latest = peer.latest_link.lock().await;
        if *serial < *latest {
            return Some(Response::Superseded);
        } else if *serial > *latest {
            *latest = *serial;
            peer.as_host.start_sweep();
        }
        let issues = reports.into_iter().map(|report| IssueGrant { guest: peer.id, report });
        let grants = network.local.execute(*generation, issues.collect()).await?;
        Some(Response::Exchanged {
            grants,
            dirty_pools: if wants_dirty_pools { peer.as_host.take() } else { Vec::new() },
        })
    }
}
