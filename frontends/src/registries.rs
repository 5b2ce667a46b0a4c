//! What one server serves.

use std::sync::Arc;
use std::time::SystemTime;

use dialbook_cluster::replication::Cluster;
use dialbook_engine::Handle;

use crate::net::ListenerHandle;
use crate::overload::Gauges;
use crate::unattended::Workers;
use crate::{admin, eir, epap, sds, udr};

#[derive(Clone)]
pub struct Registries {
    pub engine: Handle,
    /// `None` on a lone server.
    pub cluster: Option<Cluster>,
    pub started: SystemTime,
    pub gauges: Arc<Gauges>,
    pub listeners: Arc<[ListenerHandle]>,
    pub reloads: admin::Reloads,
    pub workers: Workers,
    pub portability: Arc<epap::Registry>,
    pub subscribers: Arc<udr::Registry>,
    pub routing: Arc<sds::Registry>,
    pub equipment: Arc<eir::Register>,
}

impl Registries {
    /// Open transactions hold a switchover up, and clients that asked for it, or whose listener refuses them on a
    /// standby, are closed by one.
    pub fn take_part_in_switchovers(&self) {
        let Some(cluster) = &self.cluster else { return };
        let locks = [&self.portability.lock, &self.subscribers.lock, &self.routing.lock].map(Arc::clone);
        cluster.ask_before_switchover(move || locks.iter().any(|lock| lock.occupancy().0.is_some()));
        let (portability, listeners) = (self.portability.clone(), self.listeners.clone());
        listeners.iter().for_each(|listener| listener.attach(&self.engine));
        cluster.on_change_of_side(move || {
            portability.announce_switchover();
            listeners.iter().for_each(ListenerHandle::follow_side);
        });
    }
}
