//! Reading the settings again, on SIGHUP or at the admin API's request.
//!
//! All that can fail comes first, so a bad file changes nothing.

use std::collections::BTreeSet;
use std::path::PathBuf;

use anyhow::{Context, Result, bail};
use dialbook_alarms::{Alarm, Event};
use dialbook_frontends::base::Live;
use dialbook_frontends::operations::admin::{self, AdminState, Reload, Reloaded};
use dialbook_frontends::operations::unattended;
use dialbook_frontends::protocols::{Configured, Entry};
use dialbook_frontends::telemetry::command_log::{LogFile, LogSwitch};
use dialbook_frontends::transport::ListenerKind;
use tokio::signal::unix::Signal;
use tokio::sync::mpsc::Receiver;
use toml::{Table, Value};

use super::logs::LevelHandle;
use super::settings::Settings;

/// The settings and sections that take effect while running, besides those of every listener.
const LIVE: &[&str] = &[
    "provisioning",
    "connections_allowed",
    "log.level",
    "command_log",
    "overload",
    "portability",
    "routing",
    "watched_folder",
    "scheduled_exports",
    "eir.unknown_handsets",
];

/// All that has settings.
pub struct Targets {
    pub state: AdminState,
    /// As they were started.
    pub protocols: Vec<Configured>,
    pub admin: Live<admin::Settings>,
    pub files: Live<unattended::Settings>,
    pub command_log: LogSwitch,
    pub log_level: LevelHandle,
}

pub struct Reloader {
    path: Option<PathBuf>,
    table: &'static [Entry],
    at_start: Table,
    latest: Table,
    targets: Targets,
}

impl Reloader {
    pub fn new(path: Option<PathBuf>, table: &'static [Entry], source: Table, targets: Targets) -> Self {
        Self { path, table, at_start: source.clone(), latest: source, targets }
    }

    pub async fn run(mut self, mut hangups: Signal, mut requests: Receiver<Reload>) {
        loop {
            tokio::select! {
                Some(()) = hangups.recv() => drop(self.reload("SIGHUP")),
                Some(Reload { asker, outcome }) = requests.recv() => drop(outcome.send(self.reload(&asker.to_string()))),
                else => return,
            }
        }
    }

    fn reload(&mut self, asker: &str) -> Result<Reloaded, String> {
        let Some(path) = &self.path else {
            let why = "there is nothing to reload, as the server was started without --config";
            tracing::warn!("{why}");
            return Err(why.into());
        };
        match Settings::read(path, self.table).and_then(|settings| self.apply(settings)) {
            Ok(reloaded) => {
                Alarm::InvalidConfiguration.clear("");
                Event::SettingsReloaded.note(asker, format_args!("changed: [{}]", reloaded.changed.join(", ")));
                if !reloaded.needs_restart.is_empty() {
                    tracing::warn!("these settings change only at a restart: {}", reloaded.needs_restart.join(", "));
                }
                Ok(reloaded)
            }
            Err(error) => {
                tracing::error!("the settings were not reloaded, and nothing has changed: {error:#}");
                Alarm::InvalidConfiguration.raise("", format_args!("{error:#}"));
                Err(format!("nothing has changed: {error:#}"))
            }
        }
    }

    fn apply(&mut self, settings: Settings) -> Result<Reloaded> {
        let Targets { state, protocols, admin, files, command_log, log_level } = &self.targets;
        let server = &state.server;
        let listeners = super::config::check_listeners(&settings)?;
        let running = |name: &str| state.listeners.iter().find(|listener| listener.name == name);
        if let Some((admin, (_, section))) = running("admin").zip(settings.admin.as_ref())
            && !section.may_serve(admin.address)
        {
            bail!("admin.token is needed for as long as the admin listener is on {}", admin.address);
        }
        let memory_limit = settings.overload.memory_limit().context("cannot tell the memory")?;
        let log_file = open_command_log(&settings)?;
        settings.unattended.make_folders().map_err(anyhow::Error::msg)?;

        command_log.to(log_file);
        log_level.set(settings.log.level);
        server.load_monitor.adopt(&settings.overload, memory_limit);
        server.portability.adopt(settings.portability.clone());
        server.routing.settings.set(settings.routing.clone());
        server.equipment.adopt(&settings.eir);
        server.set_provisioning(settings.provisioning);
        files.set(settings.unattended.clone());
        for later in &settings.protocols {
            protocols.iter().filter(|running| running.kind.name == later.kind.name).for_each(|it| it.adopt(later));
        }
        if let Some((_, later)) = &settings.admin {
            admin.set(later.clone());
        }
        for (name, checked) in listeners {
            if let Some(listener) = running(name) {
                listener.apply(checked);
            }
        }

        let listening =
            Vec::from_iter(settings.listeners().map(|(kind, _)| kind).filter(|it| running(it.name).is_some()));
        let is_live = |key: &String| is_live(key, &listening);
        let changed = differences(&self.latest, &settings.source).into_iter().filter(is_live).collect();
        let needs_restart =
            differences(&self.at_start, &settings.source).into_iter().filter(|key| !is_live(key)).collect();
        self.latest = settings.source;
        Ok(Reloaded { changed, needs_restart })
    }
}

/// It is opened anew at every reload, so that another program may rotate it.
pub fn open_command_log(settings: &Settings) -> Result<Option<LogFile>> {
    let open =
        |log| LogFile::open(log).with_context(|| format!("command_log.path: cannot write {}", log.path.display()));
    settings.command_log.as_ref().map(open).transpose()
}

fn is_live(dotted_key: &str, listening: &[ListenerKind]) -> bool {
    let (section, key) = dotted_key.split_once('.').unwrap_or((dotted_key, ""));
    let is_listeners = |kind: &ListenerKind| kind.name == section && key != "listen" && !kind.fixed_keys.contains(&key);
    LIVE.contains(&section) || LIVE.contains(&dotted_key) || listening.iter().any(is_listeners)
}

/// The dotted keys whose values differ. A section without keys that only one file has is named itself.
fn differences(old: &Table, new: &Table) -> BTreeSet<String> {
    let mut found = BTreeSet::new();
    for name in old.keys().chain(new.keys()).filter(|&name| old.get(name) != new.get(name)) {
        let [old, new] = [old, new].map(|file| file.get(name).and_then(Value::as_table));
        let differs = |&key: &&String| old.and_then(|it| it.get(key)) != new.and_then(|it| it.get(key));
        let keys: Vec<_> = old.into_iter().chain(new).flat_map(Table::keys).filter(differs).collect();
        found.extend(keys.iter().map(|key| format!("{name}.{key}")).chain(keys.is_empty().then(|| name.clone())));
    }
    found
}
