//! The registries and services that all of a server's listeners share.

use std::sync::Arc;
use std::time::SystemTime;

use dialbook_cluster::replication::Cluster;
use dialbook_engine::Handle;

use super::{Equipment, Portability, Routing, Subscribers};
use crate::admission::overload::LoadMonitor;

#[derive(Clone)]
pub struct ServerContext {
    pub engine: Handle,
    /// `None` on a lone server.
    pub cluster: Option<Cluster>,
    pub started: SystemTime,
    pub load_monitor: Arc<LoadMonitor>,
    pub portability: Arc<Portability>,
    pub subscribers: Arc<Subscribers>,
    pub routing: Arc<Routing>,
    pub equipment: Arc<Equipment>,
}

impl ServerContext {
    /// Makes a switchover wait for open transactions. After one, the clients that asked for it are closed, and
    /// `on_change_of_side` is called.
    pub fn take_part_in_switchovers(&self, on_change_of_side: impl Fn() + Send + Sync + 'static) {
        let Some(cluster) = &self.cluster else { return };
        let locks = [&self.portability.lock, &self.subscribers.lock, &self.routing.lock].map(Arc::clone);
        cluster.ask_before_switchover(move || locks.iter().any(|lock| lock.occupancy().0.is_some()));
        let portability = self.portability.clone();
        cluster.on_change_of_side(move || {
            portability.close_watchers();
            on_change_of_side();
        });
    }

    pub fn set_provisioning(&self, is_on: bool) {
        for switch in [&self.portability.provisioning, &self.subscribers.provisioning, &self.routing.provisioning] {
            switch.set(is_on);
        }
    }
}
