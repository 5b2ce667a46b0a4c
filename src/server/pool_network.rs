//! The `[pool_network]` section, and starting its links.

use std::fmt;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, anyhow, ensure};
use dialbook_cluster::link::{Secret, Security};
use dialbook_cluster::pools::Network;
use dialbook_domain::subscribers::PoolNetwork;
use dialbook_frontends::transport::HandshakePool;
use dialbook_frontends::transport::tls::TlsSettings;
use serde::Deserialize;
use tokio::net::TcpListener;

/// The other keys of the section say which instance hosts what.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default)]
pub struct LinkSettings {
    listen: Option<String>,
    secret: Option<Secret>,
    secret_file: Option<PathBuf>,
    tls: Option<TlsSettings>,
}

impl LinkSettings {
    /// Makes relative paths start from `folder`.
    pub fn resolve_in(&mut self, folder: &Path) {
        self.secret_file.iter_mut().for_each(|path| *path = folder.join(&path));
        self.tls.iter_mut().for_each(|tls| tls.resolve_in(folder));
    }

    pub fn listen(&self) -> Option<&str> {
        self.listen.as_deref()
    }

    pub fn tls(&self) -> Option<&TlsSettings> {
        self.tls.as_ref()
    }

    /// Reads the files that it names.
    pub fn check(&self, network: &PoolNetwork) -> Result<Option<Security>> {
        let security = self.security()?;
        ensure!(
            self.listen.is_none() || network.id().is_some(),
            "pool_network: an instance that listens needs an `id`"
        );
        Ok(security)
    }

    fn security(&self) -> Result<Option<Security>> {
        if self.listen.is_none() && self.secret.is_none() && self.secret_file.is_none() && self.tls.is_none() {
            return Ok(None);
        }
        let secret =
            Secret::from_settings(self.secret.as_ref(), self.secret_file.as_deref()).context("pool_network")?;
        let tls = self.tls.as_ref().map(TlsSettings::for_link).transpose();
        Ok(Some(Security { secret, tls: tls.map_err(|(key, cause)| anyhow!("pool_network.tls.{key}: {cause}"))? }))
    }
}

/// Bound, and not yet accepting.
pub struct Links {
    security: Option<Security>,
    listener: Option<(TcpListener, SocketAddr)>,
}

impl Links {
    pub async fn bind(settings: &LinkSettings, network: &PoolNetwork) -> Result<Self> {
        let security = settings.check(network)?;
        let Some(wanted) = &settings.listen else { return Ok(Self { security, listener: None }) };
        let listener = TcpListener::bind(wanted).await;
        let listener = listener.with_context(|| format!("cannot listen on {wanted:?} (pool_network.listen)"))?;
        let address = listener.local_addr()?;
        Ok(Self { security, listener: Some((listener, address)) })
    }

    /// They last as long as the runtime, so that clients' last requests can still use them.
    pub fn serve(mut self, network: Option<Arc<Network>>, handshake_pool: &HandshakePool) {
        if let Some(Security { tls: Some(tls), .. }) = &mut self.security {
            tls.handshake_runtime = Some(handshake_pool.next_runtime().clone());
        }
        if let Some(network) = network {
            tokio::spawn(network.serve(self.security, self.listener.map(|(listener, _)| listener)));
        } else if self.listener.is_some() {
            tracing::warn!("pool_network has no peers, so it accepts no link");
        }
    }
}

/// As the ready line has it.
impl fmt::Display for Links {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.listener.iter().try_for_each(|(_, address)| write!(f, " pool_network={address}"))
    }
}
