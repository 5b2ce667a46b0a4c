//! A guest's side of the exchanges with one host. They run one at a time.

use std::collections::HashSet;
use std::pin::pin;

use dialbook_domain::subscribers::PoolId;
use dialbook_domain::subscribers::spanning::ApplyGrant;
use dialbook_engine::Generation;
use tokio::time::{sleep, timeout};

use super::local::LocalInstance;
use super::messages::{Request, Response};
use super::peer::Peer;
use super::rpc_link::RpcLink;
use super::timeouts::{RESPONSE_TIMEOUT, SLOW_THRESHOLD, TICK};

/// The most dirty pools in one exchange, besides those that clients wait for. It bounds how long the exchange holds its
/// keys.
const BATCH_POOLS: usize = 128;

/// Why a link can no longer be used.
pub enum SyncError {
    NoResponse,
    NotActive,
    /// The host accepts exchanges only on an instance's newest link, so a node that has become active must reconnect.
    Outdated,
}

/// Runs exchanges until the link must be replaced. A standby has no `generation`, and only keeps the link alive for
/// member listings.
pub async fn run(local: &LocalInstance, host: &Peer, rpc: &RpcLink, generation: Option<Generation>) -> SyncError {
    let mut client = SyncClient { local, host, rpc, backlog: Vec::new() };
    host.as_guest.start_sweep();
    while local.active_generation() == generation {
        let round = match generation {
            Some(generation) => client.sync_once(generation).await,
            None => client.idle().await,
        };
        if let Err(error) = round {
            return error;
        }
    }
    SyncError::Outdated
}

struct SyncClient<'a> {
    local: &'a LocalInstance,
    host: &'a Peer,
    rpc: &'a RpcLink,
    /// The pools from both sides' dirty sets that are still to be synced.
    backlog: Vec<PoolId>,
}

impl SyncClient<'_> {
    async fn sync_once(&mut self, generation: Generation) -> Result<(), SyncError> {
        let wants_dirty_pools = self.backlog.is_empty();
        if wants_dirty_pools {
            _ = timeout(TICK, self.host.reservations.arrival()).await;
            self.backlog = self.host.as_guest.take();
        }
        let (waiting, rest) = (self.host.reservations.take_waiting(), self.backlog.len().saturating_sub(BATCH_POOLS));
        let pools = waiting.iter().map(|waiter| &waiter.pool).chain(&self.backlog[rest..]).cloned().collect();
        let dirty_pools = self.exchange(generation, pools, wants_dirty_pools).await?;
        drop(waiting);
        let Some(dirty_pools) = dirty_pools else { return self.idle().await };
        self.backlog.truncate(rest);
        self.backlog.extend(dirty_pools);
        Ok(())
    }

    /// Returns the host's dirty pools, or `None` if either side can't write just now.
    async fn exchange(
        &self,
        generation: Generation,
        pools: HashSet<PoolId>,
        wants_dirty_pools: bool,
    ) -> Result<Option<Vec<PoolId>>, SyncError> {
        let host = self.host.id;
        let Some(reports) = self.local.execute(generation, self.host.reservations.prepare(host, pools)).await else {
            return Ok(None);
        };
        match self.call(Request::Exchange { reports: reports.clone(), wants_dirty_pools }).await? {
            Response::Exchanged { grants, dirty_pools } => {
                let applies = reports.into_iter().zip(grants).map(|(report, grant)| ApplyGrant { host, report, grant });
                Ok(self.local.execute(generation, applies.collect()).await.map(|_| dirty_pools))
            }
            _ => Ok(None),
        }
    }

    async fn idle(&self) -> Result<(), SyncError> {
        self.host.reservations.release_waiters();
        sleep(TICK).await;
        self.call(Request::Ping).await.map(drop)
    }

    async fn call(&self, request: Request) -> Result<Response, SyncError> {
        let mut call = pin!(self.rpc.call(request));
        let mut response = timeout(SLOW_THRESHOLD, &mut call).await;
        self.host.is_slow.send_replace(response.is_err());
        if response.is_err() {
            response = timeout(RESPONSE_TIMEOUT - SLOW_THRESHOLD, call).await;
        }
        match response {
            Ok(Ok(Response::NotActive)) => Err(SyncError::NotActive),
            Ok(Ok(Response::Superseded)) => Err(SyncError::Outdated),
            Ok(Ok(response)) => Ok(response),
            Ok(Err(_)) | Err(_) => Err(SyncError::NoResponse),
        }
    }
}
