//! The `[cluster]` section, and opening the data folder alone or as one of its nodes.

use std::collections::BTreeMap;
use std::fmt;
use std::net::{SocketAddr, TcpListener};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use dialbook_cluster::link::{Secret, Security};
use dialbook_cluster::replication::{
    self, Cluster, Durability, MemberConfig, MemberSettings, NodeId, Options, Role, Timing,
};
use dialbook_domain::subscribers::Setup;
use dialbook_engine::{Disk, Engine};
use dialbook_frontends::transport::tls::TlsSettings;
use serde::Deserialize;

const DEFAULT_DURABILITY_TIMEOUT_S: u16 = 5;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Settings {
    node_id: NodeId,
    members: Vec<MemberSettings>,
    /// By default, this node's address among the members.
    listen: Option<String>,
    secret: Option<Secret>,
    secret_file: Option<PathBuf>,
    tls: Option<TlsSettings>,
    #[serde(default)]
    durability: Durability,
    #[serde(rename = "durability_timeout")]
    durability_timeout_s: Option<u16>,
    failover_ms: Option<u64>,
    /// Zero for none.
    #[serde(default, rename = "max_staleness")]
    max_staleness_s: u32,
}

impl Settings {
    /// Makes relative paths start from `folder`.
    pub fn resolve_in(&mut self, folder: &Path) {
        self.secret_file.iter_mut().for_each(|path| *path = folder.join(&path));
        self.tls.iter_mut().for_each(|tls| tls.resolve_in(folder));
    }

    /// Reads the files that the section names.
    pub fn options(&self, setup: &Setup) -> Result<Options> {
        let members = self.members().context("cluster.members")?;
        let node_id = self.node_id;
        ensure!(
            members.contains_key(&node_id),
            "cluster.members has no member with the id {node_id} of cluster.node_id"
        );
        self.durability.check(&members).map_err(|cause| anyhow!("cluster.durability: {cause}"))?;
        let timeout_s = self.durability_timeout_s.unwrap_or(DEFAULT_DURABILITY_TIMEOUT_S);
        ensure!(timeout_s > 0, "cluster.durability_timeout is at least 1 second");
        let secret = Secret::from_settings(self.secret.as_ref(), self.secret_file.as_deref()).context("cluster")?;
        let tls = self.tls.as_ref().map(TlsSettings::for_link).transpose();
        let security = Security { secret, tls: tls.map_err(|(key, cause)| anyhow!("cluster.tls.{key}: {cause}"))? };
        let durability_timeout = Duration::from_secs(timeout_s.into());
        let Some(timing) = self.failover_ms.map_or(Some(Timing::DEFAULT), Timing::from_millis) else {
            bail!("cluster.failover_ms is from {} to {}", Timing::RANGE_MS.start(), Timing::RANGE_MS.end());
        };
        let max_staleness = (self.max_staleness_s > 0).then(|| Duration::from_secs(self.max_staleness_s.into()));
        Ok(Options {
            node_id,
            security,
            members,
            durability: self.durability,
            durability_timeout,
            timing,
            max_staleness,
            schema_fingerprint: setup.schema.fingerprint(),
        })
    }

    pub fn tls(&self) -> Option<&TlsSettings> {
        self.tls.as_ref()
    }

    fn members(&self) -> Result<BTreeMap<NodeId, MemberConfig>> {
        let mut members = BTreeMap::new();
        for (id, member) in self.members.iter().cloned().map(MemberSettings::into_parts) {
            member.check_beside(id, members.iter().map(|(&id, other)| (id, other))).map_err(anyhow::Error::msg)?;
            members.insert(id, member);
        }
        ensure!(members.values().any(|member| member.role == Role::Voter), "there must be one that is no replica");
        Ok(members)
    }
}

/// Bound, and not yet answering. Empty for a lone server.
pub struct BoundNode(Option<(Options, TcpListener, SocketAddr)>);

impl BoundNode {
    pub fn bind(settings: Option<&Settings>, setup: &Setup) -> Result<Self> {
        let Some(settings) = settings else { return Ok(Self(None)) };
        let options = settings.options(setup)?;
        let wanted = settings.listen.as_ref().unwrap_or(&options.members[&options.node_id].address);
        let listener = TcpListener::bind(wanted);
        let listener = listener.with_context(|| format!("cannot listen on {wanted:?} (cluster.listen)"))?;
        let address = listener.local_addr()?;
        Ok(Self(Some((options, listener, address))))
    }

    pub fn start(self, disk: Disk, engine_options: &dialbook_engine::Options) -> Result<(Engine, Option<Cluster>)> {
        let (folder, schema) = (Arc::new(disk), dialbook_domain::schema());
        let Some((options, listener, _)) = self.0 else {
            replication::check_is_standalone(&*folder)?;
            return Ok((Engine::start(folder, schema, engine_options)?, None));
        };
        let (engine, cluster) = Cluster::start(folder, (schema, engine_options), options, listener)?;
        Ok((engine, Some(cluster)))
    }
}

/// As the ready line has it.
impl fmt::Display for BoundNode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|(.., address)| write!(f, " cluster={address}"))
    }
}
