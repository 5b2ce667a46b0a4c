//! The state that all interfaces to the `routing` registry share.

use std::sync::Arc;

use dialbook_domain::routing::Settings;

use super::write_lock::WriteLock;
use crate::base::{Live, Switch};

pub struct Routing {
    pub settings: Live<Settings>,
    pub lock: Arc<WriteLock>,
    pub provisioning: Switch,
}

impl Routing {
    pub fn new(settings: Settings, is_provisioning: bool) -> Self {
        Self { settings: Live::new(settings), lock: Arc::default(), provisioning: Switch::new(is_provisioning) }
    }
}
