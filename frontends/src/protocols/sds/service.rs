//! The `[sds_xml]` and `[sds_soap]` listeners.

use std::convert::Infallible;
use std::marker::PhantomData;
use std::sync::Arc;

use super::session::Session;
use super::{AdmissionContext, Wire};
use crate::base::Live;
use crate::base::settings::NoSettings;
use crate::bulk::Format;
use crate::protocols::Protocol;
use crate::registries::{Routing, ServerContext};
use crate::session::{self, Conditions, serve_streams};
use crate::transport::{Listener, ListenerHandle, ListenerKind, ListenerSettings};

const DEFAULT_IDLE_TIMEOUT_S: u32 = 1200;

pub struct Service<W> {
    registry: Arc<Routing>,
    listener: Live<ListenerSettings>,
    wire: PhantomData<fn() -> W>,
}

impl<W> Service<W> {
    pub fn new(server: &ServerContext, listener: &Live<ListenerSettings>) -> Self {
        Self { registry: server.routing.clone(), listener: listener.clone(), wire: PhantomData }
    }
}

impl<W: Wire> Protocol for Service<W> {
    type Settings = NoSettings;

    const LISTENER: ListenerKind = W::LISTENER;
    const DEFAULTS: &str = W::DEFAULTS;
    const FORMATS: &[Format] = super::files::FORMATS;

    async fn serve(listener: Listener, server: ServerContext, _: Live<NoSettings>) -> Infallible {
        if W::EXPECTS_CLIENTS {
            tokio::spawn(ListenerHandle::clone(&listener).expect_clients());
        }
        let service = Self::new(&server, &listener.settings);
        serve_streams(listener, service).await
    }
}

impl<W: Wire> session::Service for Service<W> {
    type Session = Session<W>;

    const DEFAULT_MAX_CONNECTIONS: usize = 120;

    fn open(self: Arc<Self>, Conditions { client, .. }: Conditions) -> Session<W> {
        let idle_timeout = self.listener.idle_timeout_or(DEFAULT_IDLE_TIMEOUT_S);
        Session {
            wire: W::new(client),
            admission: AdmissionContext::new(self.registry.clone(), client.access),
            idle_timeout,
        }
    }
}
