//! What one server serves.

use std::sync::Arc;

use dialbook_engine::Handle;

use crate::epap;

#[derive(Clone)]
pub struct Registries {
    pub engine: Handle,
    pub portability: Arc<epap::Registry>,
}
