//! The interface that frontends use to reach other instances.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use dialbook_domain::subscribers::spanning::{HostMap, MemberList};
use dialbook_domain::subscribers::{Key, PoolId, Setup};
use dialbook_engine::Handle;
use futures_util::FutureExt;
use futures_util::future::{BoxFuture, join_all, try_join, try_join_all};
use parking_lot::RwLock;
use tokio::time::timeout;

use super::local::LocalInstance;
use super::messages::{MAX_REQUEST_BYTES, Request, Response};
use super::peer::Peer;
use super::timeouts::{GRANT_TIMEOUT, RESPONSE_TIMEOUT};
use super::{PeerStatus, Reservation, Unreachable};

type Service = Arc<dyn Fn(u64, Vec<u8>) -> BoxFuture<'static, Vec<u8>> + Send + Sync>;

/// This instance's handle to its peers. Its futures may be awaited on any runtime.
pub struct Network {
    pub(super) host_map: HostMap,
    /// In order of id.
    pub(super) peers: Vec<Arc<Peer>>,
    pub(super) local: LocalInstance,
    pub(super) services: RwLock<HashMap<String, Service>>,
    runtime: tokio::runtime::Handle,
}

impl Network {
    /// `None` unless pools span instances. Its work is done on the calling tokio runtime.
    pub fn new(engine: &Handle, setup: &Setup) -> Option<Arc<Self>> {
        let mut peers: Vec<_> = setup.network().peers().iter().map(|peer| Arc::new(Peer::new(peer))).collect();
        peers.sort_by_key(|peer| peer.id);
        Some(Arc::new(Self {
            host_map: setup.network().host_map()?,
            peers,
            local: LocalInstance::new(engine.clone(), setup.clone()),
            services: RwLock::default(),
            runtime: tokio::runtime::Handle::current(),
        }))
    }

    pub fn status(&self) -> Vec<PeerStatus> {
        self.peers.iter().map(|peer| peer.status()).collect()
    }

    /// The members on each peer that has the pool, and on this instance too if `with_own`, in order of instance.
    pub async fn members(
        self: &Arc<Self>,
        pool: &PoolId,
        with_own: bool,
    ) -> Result<Vec<(u64, MemberList)>, Unreachable> {
        let (network, pool) = (self.clone(), pool.clone());
        self.within(RESPONSE_TIMEOUT, async move {
            let own = async { if with_own { network.local.members(&pool).await } else { Ok(None) } };
            let others = try_join_all(network.peers.iter().map(|peer| peer.members(&pool)));
            let (own, others) = try_join(own, others).await?;
            let all = network.peers.iter().map(|peer| peer.id).zip(others).chain([(network.host_map.id, own)]);
            let mut lists: Vec<_> = all.filter_map(|(id, list)| Some((id, list?))).collect();
            lists.sort_by_key(|(id, _)| *id);
            Ok(lists)
        })
        .await
    }

    /// Syncs each of these pools with its host, requesting a permit for each subscriber named. Permits that are unused
    /// when the result is dropped are returned. A host that is down or slow is skipped.
    pub async fn reserve(&self, joining: Vec<(PoolId, Vec<Key>)>) -> Vec<Reservation> {
        let reserve = |(pool, keys)| {
            let host = self.peer(self.local.setup.host_of(&pool)?).filter(|host| host.rpc().is_some())?;
            let (reservation, exchanged) = host.reservations.reserve(pool, keys);
            Some((reservation, host.unless_slow(exchanged)))
        };
        let (reservations, answers): (Vec<_>, Vec<_>) = joining.into_iter().filter_map(reserve).unzip();
        if !answers.is_empty() {
            _ = self.within(GRANT_TIMEOUT, join_all(answers).map(Ok)).await;
        }
        reservations
    }

    /// Registers the handler for [calls](Self::call) to this service. It receives the calling instance's id and the
    /// request.
    pub fn offer<F>(&self, service: &str, handler: impl Fn(u64, Vec<u8>) -> F + Send + Sync + 'static)
    where
        F: Future<Output = Vec<u8>> + Send + 'static,
    {
        self.services.write().insert(service.to_owned(), Arc::new(move |peer, request| handler(peer, request).boxed()));
    }

    /// Calls a service on the peer's active node, without retrying. After an error the request may or may not have
    /// taken effect.
    pub async fn call(&self, peer: u64, service: &str, request: Vec<u8>) -> Result<Vec<u8>, Unreachable> {
        let rpc = self.peer(peer).and_then(|peer| peer.rpc()).filter(|_| request.len() <= MAX_REQUEST_BYTES);
        let (rpc, request) = (rpc.ok_or(Unreachable)?, Request::Call(service.to_owned(), request.into()));
        match self.within(RESPONSE_TIMEOUT, async move { rpc.call(request).await }).await? {
            Response::Called(response) => Ok(response.into()),
            _ => Err(Unreachable),
        }
    }

    pub(super) fn peer(&self, id: u64) -> Option<&Arc<Peer>> {
        self.peers.iter().find(|peer| peer.id == id)
    }

    /// Runs `work` with a timeout on the tokio runtime, as the caller's thread may have no timers.
    async fn within<T: Send + 'static>(
        &self,
        limit: Duration,
        work: impl Future<Output = Result<T, Unreachable>> + Send + 'static,
    ) -> Result<T, Unreachable> {
        let outcome = self.runtime.spawn(async move { timeout(limit, work).await.unwrap_or(Err(Unreachable)) });
        outcome.await.unwrap_or(Err(Unreachable))
    }
}
