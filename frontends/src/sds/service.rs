//! The `[sds_xml]` and `[sds_soap]` listeners.

use std::marker::PhantomData;
use std::sync::Arc;

use super::session::Session;
use super::{Gate, Registry, Wire};
use crate::net::ListenerSettings;
use crate::session::{self, Conditions};
use crate::{Live, Registries};

const DEFAULT_MAX_CONNECTIONS: usize = 120;
const DEFAULT_IDLE_TIMEOUT_S: u32 = 1200;

pub struct Service<W> {
    registry: Arc<Registry>,
    listener: Live<ListenerSettings>,
    wire: PhantomData<fn() -> W>,
}

impl<W> Service<W> {
    pub fn new(registries: &Registries, listener: &Live<ListenerSettings>) -> Self {
        Self { registry: registries.routing.clone(), listener: listener.clone(), wire: PhantomData }
    }
}

impl<W: Wire> session::Service for Service<W> {
    type Session = Session<W>;

    fn max_sockets(&self) -> usize {
        self.listener.max_connections_or(DEFAULT_MAX_CONNECTIONS)
    }

    fn open(self: Arc<Self>, Conditions { client, .. }: Conditions) -> Session<W> {
        let idle_timeout = self.listener.idle_timeout_or(DEFAULT_IDLE_TIMEOUT_S);
        Session { wire: W::new(client), gate: Gate::new(self.registry.clone(), client.access), idle_timeout }
    }
}
