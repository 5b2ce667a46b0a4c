//! The state that all interfaces to the `subscribers` registry share.

use std::sync::Arc;

use dialbook_cluster::pools::Network;
use dialbook_domain::subscribers::Setup;

use crate::base::Switch;
use crate::registries::write_lock::WriteLock;

pub struct Subscribers {
    pub setup: Setup,
    /// `None` unless pools span instances.
    pub network: Option<Arc<Network>>,
    /// PDBI and imports wait for it. SOAP does not.
    pub lock: Arc<WriteLock>,
    pub provisioning: Switch,
}

impl Subscribers {
    pub fn new(setup: Setup, is_provisioning: bool) -> Self {
        Self { setup, network: None, lock: Arc::default(), provisioning: Switch::new(is_provisioning) }
    }

    pub fn with_network(self, network: Option<Arc<Network>>) -> Self {
        Self { network, ..self }
    }
}
