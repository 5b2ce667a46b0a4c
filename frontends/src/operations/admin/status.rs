//! The state of the server at one moment, which the console, the metrics and `dialbook status` all show.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::time::SystemTime;

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use dialbook_cluster::pools::PeerStatus;
use dialbook_cluster::replication::{self, Cluster, Side};
use dialbook_engine::{Handle, Level, ShardReport, Unwritable};
use serde::Serialize;
use serde_json::{Value, json};

use super::alarms::{self, Raised};
use super::connections::{self, LockState};
use super::routes::ApiError;
use crate::admission::overload;
use crate::base::clock::Time;
use crate::operations::admin::AdminState;
use crate::registries::ServerContext;
use crate::telemetry::meter::{Count, LATENCY_BOUNDS_US, Reading};
use crate::transport::ListenerHandle;

#[derive(Serialize)]
pub struct Status {
    pub version: &'static str,
    pub time: Time,
    pub started: Time,
    pub uptime_s: u64,
    pub side: Side,
    pub is_ready: bool,
    pub provisioning: bool,
    #[serde(flatten)]
    pub engine: EngineState,
    pub overload: overload::Report,
    /// By registry, and then by kind.
    pub records: BTreeMap<&'static str, BTreeMap<&'static str, u64>>,
    pub listeners: Vec<ListenerState>,
    latency_bounds_us: &'static [u64],
    pub write_locks: [LockState; 3],
    pub alarms: Vec<Raised>,
    pub cluster: Option<replication::Status>,
    pub pool_peers: Vec<PeerStatus>,
}

#[derive(Serialize)]
pub struct EngineState {
    pub level: Level,
    pub io: &'static str,
    disk: &'static str,
    pub all_shard_locks: u64,
    pub shards: Vec<ShardState>,
}

#[derive(Serialize)]
pub struct ShardState {
    pub records: u64,
    pub requests: u64,
    hops: u64,
    shared_writes: u64,
}

#[derive(Serialize)]
pub struct ListenerState {
    pub name: &'static str,
    address: SocketAddr,
    is_tls: bool,
    pub connections: usize,
    requests: u64,
    failed: u64,
    latencies: Vec<u64>,
    #[serde(skip)]
    pub reading: Reading,
}

impl Status {
    pub async fn take(AdminState { server, listeners, .. }: &AdminState) -> Result<Self, ApiError> {
        let ServerContext { engine, cluster, load_monitor, portability, subscribers, started, .. } = server;
        Ok(Self {
            version: env!("CARGO_PKG_VERSION"),
            engine: EngineState::of(engine).await?,
            time: Time(SystemTime::now()),
            started: Time(*started),
            uptime_s: started.elapsed().map_or(0, |time| time.as_secs()),
            side: if portability.is_active() { Side::Active } else { Side::Standby },
            is_ready: unreadiness(server).is_none(),
            provisioning: portability.provisioning.is_on(),
            overload: load_monitor.report(),
            records: count_records(engine),
            listeners: listeners.iter().map(ListenerState::of).collect(),
            latency_bounds_us: &LATENCY_BOUNDS_US,
            write_locks: connections::locks(server),
            alarms: alarms::raised(),
            cluster: cluster.as_ref().map(Cluster::status),
            pool_peers: subscribers.network.as_ref().map(|network| network.status()).unwrap_or_default(),
        })
    }
}

impl EngineState {
    async fn of(engine: &Handle) -> Result<Self, ApiError> {
        let state = |ShardReport { records, requests, hops, shared_writes }| ShardState {
            records,
            requests,
            hops,
            shared_writes,
        };
        let shards = engine.report().await?.into_iter().map(state).collect();
        let disk = match engine.disk_error() {
            None => "sound",
            Some(Unwritable::Full) => "full",
            Some(_) => "failed",
        };
        Ok(Self {
            level: engine.durable_level(),
            io: engine.driver_name(),
            disk,
            all_shard_locks: engine.all_shard_locks(),
            shards,
        })
    }
}

impl ListenerState {
    fn of(listener: &ListenerHandle) -> Self {
        let reading = listener.connection_table.meter.read();
        Self {
            name: listener.name,
            address: listener.address,
            is_tls: listener.settings.get().has_tls(),
            connections: listener.connection_table.count(),
            requests: reading[Count::Succeeded] + reading[Count::Failed],
            failed: reading[Count::Failed],
            latencies: reading.latencies.into(),
            reading,
        }
    }
}

fn count_records(engine: &Handle) -> BTreeMap<&'static str, BTreeMap<&'static str, u64>> {
    let count = |&(kind, tables): &(_, &[_])| (kind, engine.counts(tables).1.into_iter().sum());
    dialbook_domain::RECORD_KINDS.map(|(registry, kinds)| (registry, kinds.iter().map(count).collect())).into()
}

/// Why clients should not be sent here. A full disk is no reason: reads go on, and it recovers without a restart.
fn unreadiness(server: &ServerContext) -> Option<String> {
    let disk = server.engine.disk_error().filter(|&trouble| trouble == Unwritable::Failed);
    let cluster = server.cluster.as_ref().map(Cluster::status).filter(|status| !status.is_ready);
    let cluster = cluster.map(|status| status.trouble.unwrap_or_else(|| "this node lacks the cluster's data".into()));
    disk.map(|why| why.to_string()).or(cluster)
}

pub async fn status(State(state): State<AdminState>) -> Result<Json<Status>, ApiError> {
    Status::take(&state).await.map(Json)
}

pub async fn engine(State(ServerContext { engine, .. }): State<ServerContext>) -> Result<Json<EngineState>, ApiError> {
    EngineState::of(&engine).await.map(Json)
}

pub async fn overload(State(ServerContext { load_monitor, .. }): State<ServerContext>) -> Json<overload::Report> {
    Json(load_monitor.report())
}

/// It asks no shard, so that a server is never restarted for being busy.
pub async fn health() -> Json<Value> {
    Json(json!({ "status": "ok" }))
}

pub async fn readiness(State(server): State<ServerContext>) -> Result<Json<Value>, ApiError> {
    match unreadiness(&server) {
        None => Ok(Json(json!({ "status": "ready" }))),
        Some(why) => Err(ApiError(StatusCode::SERVICE_UNAVAILABLE, why)),
    }
}
