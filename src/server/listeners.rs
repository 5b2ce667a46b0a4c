//! Which listeners there are, and what serves each.

use std::convert::Infallible;
use std::fmt;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use dialbook_frontends::net::{BindError, Listener, Roster};
use dialbook_frontends::overload::Gauges;
use dialbook_frontends::{Registries, admin, epap, sds, udr};
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use tokio::task::JoinSet;

use super::settings::{NothingMore, Section, Settings};

/// How long a stop waits for clients to take their last replies.
const GRACE: Duration = Duration::from_secs(5);

type Start<'a> = Box<dyn FnOnce(Listener, &Registries) -> BoxFuture<'static, Infallible> + 'a>;

/// Bound, and not yet accepting.
pub struct Listeners<'a> {
    bound: Vec<(Listener, Start<'a>)>,
    gauges: Arc<Gauges>,
}

impl<'a> Listeners<'a> {
    pub async fn bind(settings: &'a Settings, gauges: &Arc<Gauges>) -> Result<Self, BindError> {
        let mut all = Self { bound: Vec::new(), gauges: gauges.clone() };
        all.add("epap_pdbi", epap::DEFAULT_PORT, &settings.epap_pdbi, |listener, registries, own| {
            let service = epap::Service::new(registries, &listener.settings, own);
            listener.serve(registries.engine.clone(), service).boxed()
        })
        .await?;
        all.add("udr_pdbi", udr::pdbi::DEFAULT_PORT, &settings.udr_pdbi, |listener, registries, own| {
            let service = udr::pdbi::Service::new(registries, &listener.settings, own);
            listener.serve(registries.engine.clone(), service).boxed()
        })
        .await?;
        all.add("udr_soap", udr::soap::DEFAULT_PORT, &settings.udr_soap, |listener, registries, own| {
            let service = udr::soap::Service::new(registries, &listener.settings, own);
            listener.serve(registries.engine.clone(), service).boxed()
        })
        .await?;
        all.add("sds_xml", sds::Xml::DEFAULT_PORT, &settings.sds_xml, serve_sds::<sds::Xml>).await?;
        let is_tls = settings.sds_soap.as_ref().is_some_and(|section| section.listener.has_tls());
        all.add("sds_soap", sds::Soap::default_port(is_tls), &settings.sds_soap, serve_sds::<sds::Soap>).await?;
        all.add("admin", admin::DEFAULT_PORT, &settings.admin, |listener, registries, _| {
            admin::serve(listener, registries.clone()).boxed()
        })
        .await?;
        Ok(all)
    }

    async fn add<P>(
        &mut self,
        name: &'static str,
        default_port: u16,
        section: &'a Option<Section<P>>,
        start: fn(Listener, &Registries, &P) -> BoxFuture<'static, Infallible>,
    ) -> Result<(), BindError> {
        let Some(Section { listener, protocol }) = section else { return Ok(()) };
        let listener = Listener::bind(name, default_port, listener, self.gauges.clone()).await?;
        self.bound.push((listener, Box::new(move |listener, registries| start(listener, registries, protocol))));
        Ok(())
    }

    pub fn address_of(&self, name: &str) -> Option<SocketAddr> {
        self.bound.iter().find(|(listener, _)| listener.name == name).map(|(listener, _)| listener.address)
    }

    pub fn serve(self, registries: &Registries) -> Serving {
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
    _: &NothingMore,
) -> BoxFuture<'static, Infallible> {
    let service = sds::Service::<W>::new(registries, &listener.settings);
    listener.serve(registries.engine.clone(), service).boxed()
}

/// As the ready line has them.
impl fmt::Display for Listeners<'_> {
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
