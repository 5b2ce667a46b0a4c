//! The settings file.

use std::path::Path;

use anyhow::{Context, Result, anyhow};
use dialbook_domain::{portability, routing, subscribers};
use dialbook_frontends::admission::overload;
use dialbook_frontends::base::read_text;
use dialbook_frontends::base::settings::{self, Section, one_line};
use dialbook_frontends::operations::{admin, unattended};
use dialbook_frontends::protocols::{Configured, Entry};
use dialbook_frontends::registries::equipment;
use dialbook_frontends::telemetry::command_log;
use dialbook_frontends::transport::{ListenerKind, ListenerSettings};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use toml::Table;

use super::logs;
use super::pool_network::LinkSettings;

pub struct Settings {
    pub provisioning: bool,
    pub log: logs::Settings,
    pub command_log: Option<command_log::Settings>,
    pub engine: Engine,
    pub storage: Storage,
    pub overload: overload::Settings,
    pub portability: portability::Settings,
    pub subscribers: subscribers::Settings,
    pub pool_network: subscribers::PoolNetwork,
    pub pool_links: LinkSettings,
    pub cluster: Option<super::cluster::Settings>,
    pub routing: routing::Settings,
    pub unattended: unattended::Settings,
    pub eir: equipment::Settings,
    /// Those whose sections are there, in the order of the table.
    pub protocols: Vec<Configured>,
    pub admin: Option<(ListenerSettings, admin::Settings)>,
    /// The file as it was read, to tell what a later one changes.
    pub source: Table,
}

#[derive(Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Engine {
    pub busy_poll_us: u16,
}

impl Default for Engine {
    fn default() -> Self {
        Self { busy_poll_us: 300 }
    }
}

#[derive(Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Storage {
    pub checkpoint_log_bytes: u64,
}

impl Default for Storage {
    fn default() -> Self {
        Self { checkpoint_log_bytes: 64 << 20 }
    }
}

impl Settings {
    /// The defaults, with every listener.
    pub fn without_file(table: &[Entry]) -> Self {
        Self::from_keys(
            table,
            Keys { table: Table::new(), has_every_listener: true, known: Vec::new(), folder: Path::new("") },
        )
        .expect("the defaults are valid")
    }

    pub fn read(path: &Path, protocols: &[Entry]) -> Result<Self> {
        let text = read_text(path).with_context(|| format!("cannot read the settings in {}", path.display()))?;
        let table = text.parse().map_err(|error: toml::de::Error| {
            let line =
                error.span().map_or(1, |span| 1 + text.bytes().take(span.start).filter(|&it| it == b'\n').count());
            anyhow!("{}, line {line}, is not valid TOML: {}", path.display(), one_line(error.message()))
        })?;
        let folder = path.parent().unwrap_or(path);
        Self::from_keys(protocols, Keys { table, has_every_listener: false, known: Vec::new(), folder })
            .map_err(anyhow::Error::msg)
            .with_context(|| path.display().to_string())
    }

    fn from_keys(table: &[Entry], mut keys: Keys<'_>) -> Result<Self, String> {
        let source = keys.table.clone();
        let connections_allowed = keys.take("connections_allowed")?;
        let mut pools = Section::new("pool_network", keys.take("pool_network")?.unwrap_or_default());
        let (mut pool_links, pool_network): (LinkSettings, _) = (pools.read()?, pools.read()?);
        pools.finish()?;
        pool_links.resolve_in(keys.folder);
        let mut settings = Self {
            source,
            provisioning: keys.take("provisioning")?.unwrap_or(true),
            log: keys.take("log")?.unwrap_or_default(),
            command_log: keys.take("command_log")?,
            engine: keys.take("engine")?.unwrap_or_default(),
            storage: keys.take("storage")?.unwrap_or_default(),
            overload: keys.take("overload")?.unwrap_or_default(),
            portability: keys.take("portability")?.unwrap_or_default(),
            subscribers: keys.take("subscribers")?.unwrap_or_default(),
            pool_network,
            pool_links,
            cluster: keys.take("cluster")?,
            routing: keys.take("routing")?.unwrap_or_default(),
            unattended: unattended::Settings {
                watched_folder: keys.take("watched_folder")?,
                scheduled_exports: keys.take("scheduled_exports")?.unwrap_or_default(),
            },
            eir: keys.take("eir")?.unwrap_or_default(),
            protocols: Vec::new(),
            admin: None,
        };
        for entry in table {
            if let Some((mut listener, mut section)) = keys.listener(entry.listener)? {
                let inherited = connections_allowed.filter(|_| entry.listener.is_provisioning);
                listener.connections_allowed = listener.connections_allowed.or(inherited);
                settings.protocols.push(entry.configure(listener, &mut section)?);
                section.finish()?;
            }
        }
        if let Some((listener, mut section)) = keys.listener(admin::LISTENER)? {
            let mut own: admin::Settings = section.read()?;
            section.finish()?;
            own.complete(&listener, keys.folder)?;
            settings.admin = Some((listener, own));
        }
        settings.unattended.complete(keys.folder)?;
        settings.cluster.iter_mut().for_each(|cluster| cluster.resolve_in(keys.folder));
        settings.command_log.iter_mut().for_each(|log| log.path = keys.folder.join(&log.path));
        settings.eir.log_folder.iter_mut().for_each(|path| *path = keys.folder.join(&path));
        match keys.table.keys().next() {
            Some(unknown) => {
                Err(format!("there is no setting or section {unknown:?}; there are {}", keys.known.join(", ")))
            }
            None => Ok(settings),
        }
    }

    /// The protocols' listeners, and then the admin's.
    pub fn listeners(&self) -> impl Iterator<Item = (ListenerKind, &ListenerSettings)> {
        let admin = self.admin.iter().map(|(listener, _)| (admin::LISTENER, listener));
        self.protocols.iter().map(|protocol| (protocol.kind, &protocol.listener)).chain(admin)
    }
}

/// The top of the file, less what has been read.
struct Keys<'a> {
    table: Table,
    has_every_listener: bool,
    /// Those that have been asked for.
    known: Vec<String>,
    /// Where relative paths start from.
    folder: &'a Path,
}

impl Keys<'_> {
    fn take<T: DeserializeOwned>(&mut self, key: &str) -> Result<Option<T>, String> {
        self.known.push(key.into());
        self.table.remove(key).map(|value| settings::read(key, value)).transpose()
    }

    /// The settings that every listener has, and its section for reading the rest.
    fn listener(&mut self, kind: ListenerKind) -> Result<Option<(ListenerSettings, Section)>, String> {
        let Some(table) = self.take(kind.name)?.or(self.has_every_listener.then(Table::new)) else { return Ok(None) };
        let mut section = Section::new(kind.name, table);
        let mut listener: ListenerSettings = section.read()?;
        if let Some(tls) = &mut listener.tls {
            tls.resolve_in(self.folder);
            tls.protocols = kind.alpn;
        }
        Ok(Some((listener, section)))
    }
}
