//! `dialbook config`, and the checks of settings that it shares with a reload.

use std::net::{SocketAddr, ToSocketAddrs};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use dialbook_cluster::link::{Secret, Security};
use dialbook_frontends::operations::admin;
use dialbook_frontends::protocols;
use dialbook_frontends::transport::LoadedSettings;
use dialbook_frontends::transport::tls::TlsSettings;

use super::settings::Settings;

/// The listeners' sections go in the place of its line `LISTENERS`.
const DEFAULT: &str = include_str!("default.toml");

#[derive(clap::Args)]
pub struct Arguments {
    /// Check this file, and the files that it names, as a start would
    #[arg(value_name = "FILE")]
    file: Option<PathBuf>,
    /// The same as giving FILE
    #[arg(long, value_name = "FILE", conflicts_with = "file")]
    check: Option<PathBuf>,
}

pub fn run(arguments: &Arguments) -> Result<()> {
    let text = match arguments.file.as_ref().or(arguments.check.as_ref()) {
        Some(path) => check(path)?,
        None => defaults(protocols::ALL),
    };
    crate::tools::printing::print(&text)
}

pub(super) fn defaults(table: &[protocols::Entry]) -> String {
    let sections = table.iter().map(|entry| entry.defaults).chain([admin::DEFAULTS]);
    DEFAULT.replacen("LISTENERS", &Vec::from_iter(sections).join("\n"), 1)
}

/// It binds and writes nothing, so it may run beside a server.
fn check(path: &Path) -> Result<String> {
    let settings = Settings::read(path, protocols::ALL)?;
    let setup = super::subscribers::setup(&settings, Some(path))?;
    if let Some(security) = settings.pool_links.check(&settings.pool_network)? {
        warn_of_links("pool_network", &security, settings.pool_links.tls());
    }
    if let Some(cluster) = &settings.cluster {
        warn_of_links("cluster", &cluster.options(&setup)?.security, cluster.tls());
    }
    let names: Vec<_> = check_listeners(&settings)?.into_iter().map(|(name, _)| name).collect();
    if let Some(log) = &settings.command_log {
        let has_folder = std::path::absolute(&log.path)?.parent().is_some_and(Path::is_dir);
        ensure!(has_folder && !log.path.is_dir(), "command_log.path: {} cannot be a file", log.path.display());
    }
    let names = if names.is_empty() { "none".into() } else { names.join(", ") };
    Ok(format!("{} is valid. Listeners: {names}\n", path.display()))
}

/// These would not stop a start.
fn warn_of_links(section: &str, security: &Security, tls: Option<&TlsSettings>) {
    if security.secret.is_short() {
        let advised = Secret::ADVISED_BYTES;
        eprintln!("warning: {section}.secret is short enough to be guessed; use at least {advised} random characters");
    }
    if tls.is_some_and(TlsSettings::lacks_client_use) {
        eprintln!(
            "warning: {section}.tls.certificate is not for client use, so the other servers will refuse this one's \
             calls; its extended key usage needs clientAuth as well as serverAuth"
        );
    }
}

/// Reads each listener's certificates, and makes sure that no two want one port.
pub(super) fn check_listeners(settings: &Settings) -> Result<Vec<(&'static str, LoadedSettings)>> {
    let (mut checked, mut taken) = (Vec::new(), Vec::new());
    let mut take = |name: &'static str, listen: &str| {
        let address = listen.to_socket_addrs().with_context(|| format!("{name}.listen: cannot use {listen:?}"))?.next();
        if let Some(address) = address {
            if let Some((other, _)) = taken.iter().find(|&&(_, other)| clash(address, other)) {
                bail!("{other}.listen and {name}.listen both want port {}", address.port());
            }
            taken.push((name, address));
        }
        Ok(())
    };
    for (kind, settings) in settings.listeners() {
        take(kind.name, &kind.address(settings))?;
        checked.push((kind.name, LoadedSettings::load(kind.name, settings)?));
    }
    settings.pool_links.listen().map_or(Ok(()), |listen| take("pool_network", listen))?;
    Ok(checked)
}

fn clash(one: SocketAddr, other: SocketAddr) -> bool {
    let covers = |wide: SocketAddr, it: SocketAddr| wide.ip().is_unspecified() && (wide.is_ipv6() || it.is_ipv4());
    one.port() != 0
        && one.port() == other.port()
        && (one.ip() == other.ip() || covers(one, other) || covers(other, one))
}
