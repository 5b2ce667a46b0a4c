//! What one server serves.

use std::sync::Arc;

use dialbook_engine::Handle;

use crate::overload::Gauges;
use crate::{epap, sds, udr};

#[derive(Clone)]
pub struct Registries {
    pub engine: Handle,
    pub gauges: Arc<Gauges>,
    pub portability: Arc<epap::Registry>,
    pub subscribers: Arc<udr::Registry>,
    pub routing: Arc<sds::Registry>,
}
