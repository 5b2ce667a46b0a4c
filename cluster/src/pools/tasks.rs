//! The pool network's background tasks.

use std::convert::Infallible;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use dialbook_domain::subscribers::spanning::dirty;
use tokio::net::TcpListener;
use tokio::task::JoinSet;
use tokio::time::sleep;

use super::timeouts::TICK;
use super::{Network, dialer, messages, peer, rpc_server};
use crate::link::Security;

impl Network {
    /// Maintains the links until the future is dropped. Without a secret, no link is made.
    pub async fn serve(self: Arc<Self>, security: Option<Security>, listener: Option<TcpListener>) -> Infallible {
        peer::raise_conflicts(self.host_map.id, &self.host_map.overlaps());
        let Some(security) = security else {
            self.peers.iter().for_each(|peer| peer.mark_down("pool_network.secret is not set".to_owned()));
            return std::future::pending().await;
        };
        let endpoint = messages::endpoint(security, self.host_map.id);
        let mut tasks = JoinSet::new();
        for peer in &self.peers {
            tasks.spawn(dialer::keep_linked(self.clone(), endpoint.clone(), peer.clone()));
        }
        if let Some(listener) = listener {
            tasks.spawn(rpc_server::accept(self.clone(), endpoint, listener));
        }
        keep_filled(&self).await
    }
}

/// Refills the dirty sets. One snapshot a tick serves all peers, and none is taken while no dirty mark changes.
async fn keep_filled(Network { local, peers, .. }: &Network) -> Infallible {
    if peers.is_empty() {
        return std::future::pending().await;
    }
    let mark_changes = local.watch_dirty_marks();
    loop {
        sleep(TICK).await;
        let changes = mark_changes.load(SeqCst);
        let sets = peers.iter().flat_map(|peer| [(peer.id, &peer.as_guest), (peer.id, &peer.as_host)]);
        let sets: Vec<_> = sets.filter(|(_, set)| set.needs_filling(changes)).collect();
        if !sets.is_empty()
            && local.active_generation().is_some()
            && let Some(store) = local.snapshot(&dirty::TABLES).await
        {
            for (peer, set) in sets {
                set.fill(&store, &local.setup, peer, changes);
                tokio::task::yield_now().await;
            }
        }
    }
}
