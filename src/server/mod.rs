//! `dialbook serve`: from the settings to a running server, and back to a clean stop.

mod cluster;
pub mod config;
mod listeners;
mod logs;
#[cfg(test)]
mod panic_test;
mod pool_network;
mod process;
mod reload;
mod settings;
mod subscribers;
#[cfg(test)]
mod toy_test;

use std::io::{self, Write};
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::thread;
use std::time::{Duration, SystemTime};

use anyhow::{Context, Result, anyhow, ensure};
use dialbook_cluster::pools::Network;
use dialbook_engine::{Disk, Engine, MAX_SHARDS, Options};
use dialbook_frontends::admission::overload::{self, LoadMonitor};
use dialbook_frontends::base::Live;
use dialbook_frontends::operations::admin::AdminState;
use dialbook_frontends::operations::{demo, unattended};
use dialbook_frontends::protocols::{self, Entry};
use dialbook_frontends::registries::{Equipment, Portability, Routing, ServerContext, Subscribers};
use dialbook_frontends::telemetry::command_log::CommandLog;
use dialbook_frontends::transport::{HandshakePool, ListenerHandle};
use sd_notify::NotifyState;
use tokio::signal::unix::{SignalKind, signal};

use listeners::BoundListeners;
use reload::{Reloader, Targets};
use settings::Settings;

use crate::signals::StopSignals;

#[derive(clap::Args)]
pub struct Arguments {
    /// The data folder, which is made if it is missing
    #[arg(long, value_name = "DIR", default_value = "./dialbook-data")]
    data: PathBuf,
    /// A TOML file of settings. Only the listeners that it names are opened
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// How many threads share the data and the connections [default: the cores available]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=MAX_SHARDS as i64))]
    shards: Option<u16>,
    /// Start on a little made-up data in a temporary folder
    #[arg(long, conflicts_with = "data")]
    demo: bool,
    /// How the log on standard error is written [default: log.format, or text]
    #[arg(long, value_name = "FORMAT")]
    log_format: Option<logs::Format>,
}

pub fn run(arguments: &Arguments) -> Result<()> {
    run_with(arguments, protocols::ALL)
}

fn run_with(arguments: &Arguments, table: &'static [Entry]) -> Result<()> {
    let settings = match &arguments.config {
        Some(path) => Settings::read(path, table)?,
        None => Settings::without_file(table),
    };
    ensure!(
        !arguments.demo || settings.cluster.is_none(),
        "--demo starts a lone server, and the settings have [cluster]"
    );
    let log_level = logs::start(arguments.log_format.unwrap_or(settings.log.format), settings.log.level);
    process::prepare();
    let demo_folder = arguments.demo.then(|| tempfile::Builder::new().prefix("dialbook-demo-").tempdir());
    let demo_folder = demo_folder.transpose().context("cannot make a temporary folder for the demo")?;
    let folder = demo_folder.as_ref().map_or(&*arguments.data, |folder| folder.path());
    let control = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let (engine, command_log) = control.block_on(serve(arguments, table, settings, folder, log_level))?;
    let stopped = engine.stop();
    command_log.stop();
    stopped?;
    tracing::info!("stopped");
    Ok(())
}

/// Returns the engine once a signal has come and the clients have their answers.
async fn serve(
    arguments: &Arguments,
    table: &'static [Entry],
    settings: Settings,
    folder: &Path,
    log_level: logs::LevelHandle,
) -> Result<(Engine, CommandLog)> {
    let mut signals = StopSignals::new()?;
    let hangups = signal(SignalKind::hangup())?;
    process::survive_file_size_limit()?;
    // What is most likely to fail comes before the slow part, and before anything is written.
    let setup = subscribers::setup(&settings, arguments.config.as_deref())?;
    let load_monitor =
        LoadMonitor::new(&settings.overload).context("cannot tell the memory; set overload.memory_limit_bytes")?;
    let disk = Disk::lock(folder)?;
    let listeners = BoundListeners::bind(&settings).await?;
    let handshake_pool = Arc::new(HandshakePool::start().context("cannot start the threads for TLS handshakes")?);
    let log_file = reload::open_command_log(&settings)?;
    settings.unattended.make_folders().map_err(anyhow::Error::msg)?;
    let pool_links = pool_network::Links::bind(&settings.pool_links, &settings.pool_network).await?;
    let node = cluster::BoundNode::bind(settings.cluster.as_ref(), &setup)?;
    let mut greeting = format!("ready{listeners}{pool_links}{node}\n");
    let cores = thread::available_parallelism().map_or(1, NonZeroUsize::get);
    let shards = arguments.shards.map_or(cores.min(MAX_SHARDS), usize::from);
    let busy_poll = Duration::from_micros(settings.engine.busy_poll_us.into());
    let options = Options { shards, busy_poll, checkpoint_log_bytes: settings.storage.checkpoint_log_bytes };
    let (mut engine, cluster) = node.start(disk, &options)?;
    subscribers::check_stored(engine.handle(), &setup).await?;
    overload::watch(&load_monitor, engine.handle()).await;
    let pools = Network::new(engine.handle(), &setup);
    let command_log = CommandLog::start(engine.handle().clone()).context("cannot start the command log")?;
    command_log.switch().to(log_file);
    let (reloads, reload_requests) = tokio::sync::mpsc::channel(1);
    let (equipment, _eir_log) = Equipment::open(&settings.eir, setup.schema, Some(folder))
        .context("eir.log_folder: cannot keep the log there")?;
    let server = ServerContext {
        equipment: Arc::new(equipment),
        started: SystemTime::now(),
        load_monitor,
        engine: engine.handle().clone(),
        cluster,
        portability: Arc::new(Portability::new(engine.handle(), settings.portability.clone(), settings.provisioning)),
        subscribers: Arc::new(Subscribers::new(setup, settings.provisioning).with_network(pools.clone())),
        routing: Arc::new(Routing::new(settings.routing.clone(), settings.provisioning)),
    };
    table.iter().for_each(|entry| (entry.start)(&server));

    let listeners = listeners.start(&server, &handshake_pool);
    let state =
        AdminState { server: server.clone(), listeners: listeners.handles(), reloads, workers: Default::default() };
    let handles = state.listeners.clone();
    server.take_part_in_switchovers(move || handles.iter().for_each(ListenerHandle::close_if_standby));
    if arguments.demo {
        demo::load(&server).await.map_err(anyhow::Error::from_boxed)?;
        greeting += &demo::suggestions(&state.listeners);
    }
    pool_links.serve(pools, &handshake_pool);
    let admin = Live::new(settings.admin.as_ref().map(|(_, own)| own.clone()).unwrap_or_default());
    let serving = listeners.serve(&settings, &state, &admin);
    let files = Live::new(settings.unattended);
    unattended::start(&server, &state.workers, &files).context("cannot start the threads for files")?;
    let (protocols, switch) = (settings.protocols, command_log.switch());
    let targets = Targets { state: state.clone(), protocols, admin, files, command_log: switch, log_level };
    tokio::spawn(
        Reloader::new(arguments.config.clone(), table, settings.source, targets).run(hangups, reload_requests),
    );
    // A server is of use even if nobody reads its output.
    _ = io::stdout().write_all(greeting.as_bytes());
    process::tell_systemd(NotifyState::Ready);

    tokio::select! {
        () = signals.next() => tracing::info!("stopping"),
        failure = engine.failure() => return Err(anyhow!(failure).context("stopping, because the disk has failed and can't be read back")),
    }
    process::tell_systemd(NotifyState::Stopping);
    tokio::join!(serving.stop(), state.workers.stop());
    if let Some(cluster) = &server.cluster {
        cluster.stop().await;
    }
    Ok((engine, command_log))
}
