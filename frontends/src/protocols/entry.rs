//! What a protocol implements, and the form in which the table holds it.

use std::any::Any;
use std::convert::Infallible;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use serde::de::DeserializeOwned;

use crate::base::Live;
use crate::base::settings::Section;
use crate::bulk::Format;
use crate::registries::ServerContext;
use crate::transport::{Listener, ListenerKind, ListenerSettings};

/// One kind of listener.
pub trait Protocol: 'static {
    /// The keys of its section besides those of every listener. A reload replaces them.
    type Settings: DeserializeOwned + Clone + Send + Sync;

    const LISTENER: ListenerKind;
    /// Its section in the output of `dialbook config`.
    const DEFAULTS: &str;
    /// The file formats that it brings. They are available whether or not it listens.
    const FORMATS: &[Format] = &[];

    /// Serves until it is dropped.
    fn serve(
        listener: Listener,
        server: ServerContext,
        settings: Live<Self::Settings>,
    ) -> impl Future<Output = Infallible> + Send;

    /// Runs at every start, whether or not the settings have its section.
    fn start(_server: &ServerContext) {}
}

#[derive(Clone, Copy)]
pub struct Entry {
    pub listener: ListenerKind,
    pub defaults: &'static str,
    pub formats: &'static [Format],
    pub start: fn(&ServerContext),
    read: fn(&mut Section) -> Result<Box<dyn OwnSettings>, String>,
}

impl Entry {
    pub const fn of<P: Protocol>() -> Self {
        Self {
            listener: P::LISTENER,
            defaults: P::DEFAULTS,
            formats: P::FORMATS,
            start: P::start,
            read: |section| Ok(Box::new(Own::<P>(Live::new(section.read()?)))),
        }
    }

    /// Reads the protocol's own keys of a section. `listener` was read from its other keys.
    pub fn configure(&self, listener: ListenerSettings, section: &mut Section) -> Result<Configured, String> {
        Ok(Configured { kind: self.listener, listener, own: (self.read)(section)? })
    }
}

/// A protocol with its section of the settings.
pub struct Configured {
    pub kind: ListenerKind,
    pub listener: ListenerSettings,
    own: Box<dyn OwnSettings>,
}

impl Configured {
    pub fn serve(&self, listener: Listener, server: &ServerContext) -> BoxFuture<'static, Infallible> {
        self.own.serve(listener, server.clone())
    }

    /// Applies reloaded settings to the running protocol.
    pub fn adopt(&self, later: &Self) {
        self.own.adopt(&*later.own);
    }
}

trait OwnSettings: Any + Send + Sync {
    fn serve(&self, listener: Listener, server: ServerContext) -> BoxFuture<'static, Infallible>;
    fn adopt(&self, later: &dyn Any);
}

struct Own<P: Protocol>(Live<P::Settings>);

impl<P: Protocol> OwnSettings for Own<P> {
    fn serve(&self, listener: Listener, server: ServerContext) -> BoxFuture<'static, Infallible> {
        P::serve(listener, server, self.0.clone()).boxed()
    }

    fn adopt(&self, later: &dyn Any) {
        let later: &Self = later.downcast_ref().expect("it is of the same protocol");
        self.0.set(P::Settings::clone(&later.0.get()));
    }
}
