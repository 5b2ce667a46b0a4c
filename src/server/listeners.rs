//! Which listeners there are, and what serves each.

use std::convert::Infallible;
use std::fmt;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use dialbook_frontends::net::{BindError, Listener, ListenerHandle, ListenerSettings, Roster};
use dialbook_frontends::overload::Gauges;
use dialbook_frontends::session::serve_streams;
use dialbook_frontends::{Live, Registries, admin, diameter, eir, enum_dns, epap, sds, udr};
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use tokio::task::JoinSet;

use super::settings::{NothingMore, Section, Settings};

/// How long a stop waits for clients to take their last replies.
const GRACE: Duration = Duration::from_secs(5);
/// The one listener that takes datagrams too.
const WITH_UDP: &str = "enum_dns";

type Start = Box<dyn FnOnce(Listener, &Registries) -> BoxFuture<'static, Infallible>>;
/// Gives a running listener's protocol its part of new settings.
pub type Adopt = Box<dyn Fn(&Settings) + Send>;

/// A listener that some settings ask for.
pub struct Planned {
    pub name: &'static str,
    pub default_port: u16,
    pub settings: ListenerSettings,
    start: Start,
    adopt: Adopt,
}

pub fn plan(settings: &Settings) -> Vec<Planned> {
    let mut all = Plan { settings, listeners: Vec::new() };
    all.add(
        "epap_pdbi",
        epap::DEFAULT_PORT,
        |it| &it.epap_pdbi,
        |listener, registries, own| {
            let service = epap::Service::new(registries, &listener.settings, own);
            serve_streams(listener, registries.engine.clone(), service).boxed()
        },
    );
    all.add(
        "udr_pdbi",
        udr::pdbi::DEFAULT_PORT,
        |it| &it.udr_pdbi,
        |listener, registries, own| {
            let service = udr::pdbi::Service::new(registries, &listener.settings, own);
            serve_streams(listener, registries.engine.clone(), service).boxed()
        },
    );
    all.add(
        "udr_soap",
        udr::soap::DEFAULT_PORT,
        |it| &it.udr_soap,
        |listener, registries, own| {
            let service = udr::soap::Service::new(registries, &listener.settings, own);
            serve_streams(listener, registries.engine.clone(), service).boxed()
        },
    );
    all.add(
        "sds_xml",
        sds::Xml::DEFAULT_PORT,
        |it| &it.sds_xml,
        |listener, registries, own| {
            tokio::spawn(ListenerHandle::clone(&listener).expect_clients());
            serve_sds::<sds::Xml>(listener, registries, own)
        },
    );
    let is_tls = settings.sds_soap.as_ref().is_some_and(|section| section.listener.has_tls());
    all.add("sds_soap", sds::Soap::default_port(is_tls), |it| &it.sds_soap, serve_sds::<sds::Soap>);
    all.add_network();
    all.add(
        "admin",
        admin::DEFAULT_PORT,
        |it| &it.admin,
        |listener, registries, own| admin::serve(listener, registries.clone(), own.clone()).boxed(),
    );
    all.listeners
}

struct Plan<'a> {
    settings: &'a Settings,
    listeners: Vec<Planned>,
}

impl Plan<'_> {
    /// The listeners that switches and policy servers ask.
    fn add_network(&mut self) {
        self.add(
            WITH_UDP,
            enum_dns::DEFAULT_PORT,
            |it| &it.enum_dns,
            |listener, registries, own| enum_dns::serve(listener, registries.clone(), own.clone()).boxed(),
        );
        self.add(
            "diameter",
            diameter::DEFAULT_PORT,
            |it| &it.diameter,
            |listener, registries, own| diameter::serve(listener, registries.clone(), own.clone()).boxed(),
        );
        self.add(
            "n5g_eir",
            eir::http::DEFAULT_PORT,
            |it| &it.n5g_eir,
            |listener, registries, _| {
                eir::http::serve(listener, registries.engine.clone(), registries.equipment.clone()).boxed()
            },
        );
    }

    fn add<P: Clone + Send + Sync + 'static>(
        &mut self,
        name: &'static str,
        default_port: u16,
        section: fn(&Settings) -> &Option<Section<P>>,
        start: fn(Listener, &Registries, &Live<P>) -> BoxFuture<'static, Infallible>,
    ) {
        let Some(Section { listener, protocol }) = section(self.settings) else { return };
        let own = Live::new(protocol.clone());
        let same = own.clone();
        self.listeners.push(Planned {
            name,
            default_port,
            settings: listener.clone(),
            start: Box::new(move |listener, registries| start(listener, registries, &own)),
            adopt: Box::new(move |new| section(new).iter().for_each(|new| same.set(new.protocol.clone()))),
        });
    }
}

/// Bound, and not yet accepting.
pub struct Listeners {
    bound: Vec<(Listener, Start)>,
}

impl Listeners {
    pub async fn bind(settings: &Settings, gauges: &Arc<Gauges>) -> Result<(Self, Vec<Adopt>), BindError> {
        let (mut bound, mut adopters) = (Vec::new(), Vec::new());
        for Planned { name, default_port, settings, start, adopt } in plan(settings) {
            let listener = match name {
                WITH_UDP => Listener::bind_with_udp(name, default_port, &settings, gauges.clone()).await?,
                _ => Listener::bind(name, default_port, &settings, gauges.clone()).await?,
            };
            bound.push((listener, start));
            adopters.push(adopt);
        }
        Ok((Self { bound }, adopters))
    }

    pub fn handles(&self) -> Arc<[ListenerHandle]> {
        self.bound.iter().map(|(listener, _)| ListenerHandle::clone(listener)).collect()
    }

    pub fn address_of(&self, name: &str) -> Option<SocketAddr> {
        self.bound.iter().find(|(listener, _)| listener.name == name).map(|(listener, _)| listener.address)
    }

    pub fn serve(self, registries: &Registries) -> Serving {
        self.bound.iter().for_each(|(listener, _)| listener.announce());
        let rosters = self.bound.iter().map(|(listener, _)| listener.roster.clone()).collect();
        Serving {
            rosters,
            accepting: self.bound.into_iter().map(|(listener, start)| start(listener, registries)).collect(),
        }
    }
}

fn serve_sds<W: sds::Wire>(
    listener: Listener,
    registries: &Registries,
    _: &Live<NothingMore>,
) -> BoxFuture<'static, Infallible> {
    let service = sds::Service::<W>::new(registries, &listener.settings);
    serve_streams(listener, registries.engine.clone(), service).boxed()
}

/// As the ready line has them.
impl fmt::Display for Listeners {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.bound.iter().try_for_each(|(listener, _)| write!(f, " {}={}", listener.name, listener.address))
    }
}

pub struct Serving {
    accepting: JoinSet<Infallible>,
    rosters: Vec<Roster>,
}

impl Serving {
    /// Takes no more connections, and lets each open one answer what it has run.
    pub async fn stop(mut self) {
        self.accepting.shutdown().await;
        self.rosters.iter().for_each(Roster::close_all);
        let emptied = futures_util::future::join_all(self.rosters.iter().map(Roster::emptied));
        if tokio::time::timeout(GRACE, emptied).await.is_err() {
            tracing::warn!("some clients did not take their replies within {GRACE:?}");
        }
    }
}
