//! The route for Prometheus. Nothing is kept for it: each scrape reads the meters and the status afresh.

mod page;

use std::time::SystemTime;

use axum::extract::State;
use axum::http::header;
use axum::response::IntoResponse;
use dialbook_alarms::{Alarm, Event};
use dialbook_cluster::replication::{NodeState, Side};

use page::{Family, Page, Sample, seconds};

use super::routes::ApiError;
use super::status::{ListenerState, Status};
use crate::operations::admin::AdminState;
use crate::telemetry::jobs::{self, Kind};
use crate::telemetry::meter::Count;

pub async fn metrics(State(state): State<AdminState>) -> Result<impl IntoResponse, ApiError> {
    let (status, mut page) = (Status::take(&state).await?, Page::default());
    for part in [server, requests, connections, data, memory, alarms, files, peers] {
        part(&mut page, &status);
    }
    Ok(([(header::CONTENT_TYPE, page::CONTENT_TYPE)], page.into_text()))
}

fn server(page: &mut Page, status: &Status) {
    let started = status.started.0.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
    page.gauge("build_info", "The version, and how the shards do I/O.")
        .set(&[("version", status.version), ("io", status.engine.io)], true);
    page.gauge("start_time_seconds", "When the server started, since 1970.").set(&[], started.as_secs());
    page.gauge("ready", "1 if /readyz answers 200.").set(&[], status.is_ready);
    page.gauge("active", "1 on a lone server, and on the active side of a cluster.")
        .set(&[], status.side == Side::Active);
    page.gauge("provisioning", "1 unless the setting is false.").set(&[], status.provisioning);
}

fn requests(page: &mut Page, Status { listeners, .. }: &Status) {
    use Count::*;
    let family = page.counter("requests", "Requests answered. A block of requests is one.");
    by_result(family, listeners, &[("success", Succeeded), ("failure", Failed)]);
    let family = page.histogram("request_duration_seconds", "From reading a request to releasing its reply.");
    by_listener(family, listeners, |it| Sample::Latencies(it.reading.clone().into()));
    let family = page.counter("replies_discarded", "Replies whose connection ended before they could leave.");
    by_listener(family, listeners, |it| it.reading[Discarded]);
    let family = page.counter("transactions", "Transactions ended. A write that commits by itself is one.");
    let ends = [("committed", Committed), ("aborted", Aborted), ("failed", TransactionFailed)];
    by_result(family, listeners, &[&ends[..], &[("lock_timeout", LockTimeout)]].concat());
    let family = page.gauge("transactions_not_durable", "Commits whose replies wait for the disk or the cluster.");
    by_listener(family, listeners, |it| it.reading.unsettled());
    let family = page.counter("transactions_retracted", "Commits answered with an error, as they did not get durable.");
    by_listener(family, listeners, |it| it.reading[Withdrawn]);
}

fn connections(page: &mut Page, Status { listeners, write_locks, .. }: &Status) {
    use Count::*;
    by_listener(page.gauge("connections", "Open connections."), listeners, |it| it.connections);
    let family = page.counter("connection_attempts", "Connections that clients have tried.");
    by_result(family, listeners, &[("accepted", Accepted), ("denied", Denied), ("failed", HandshakeFailed)]);
    let family = page.counter("idle_timeouts", "Connections closed for being idle.");
    by_listener(family, listeners, |it| it.reading[IdleTimeout]);
    let family = page.gauge("write_lock_held", "1 while a write transaction is open.");
    write_locks.iter().for_each(|lock| family.set(&[("registry", lock.registry)], lock.holder.is_some()));
    let family = page.gauge("write_lock_waiters", "Clients that wait for the write lock.");
    write_locks.iter().for_each(|lock| family.set(&[("registry", lock.registry)], lock.waiting));
}

fn data(page: &mut Page, Status { engine, records, .. }: &Status) {
    page.gauge("level", "The level of the last durable change.").set(&[], engine.level);
    let family = page.gauge("records", "Stored records.");
    for (registry, counts) in records {
        counts.iter().for_each(|(kind, &count)| family.set(&[("registry", registry), ("kind", kind)], count));
    }
    page.counter("all_shard_locks", "How often every shard has been locked at once.").set(&[], engine.all_shard_locks);
    let shards = || engine.shards.iter().enumerate().map(|(index, shard)| (index.to_string(), shard));
    let family = page.gauge("shard_records", "The records that a shard owns.");
    shards().for_each(|(index, shard)| family.set(&[("shard", &index)], shard.records));
    let family = page.counter("shard_requests", "Requests that a shard has run for its connections.");
    shards().for_each(|(index, shard)| family.set(&[("shard", &index)], shard.requests));
}

fn memory(page: &mut Page, Status { overload, .. }: &Status) {
    page.gauge("memory_limit_bytes", "What the memory alarms are shares of.").set(&[], overload.memory_limit_bytes);
    page.gauge("memory_used_bytes", "What counts against the limit.").set(&[], overload.used_bytes);
    page.gauge("memory_resident_bytes", "The resident size of the process.").set(&[], overload.resident_bytes);
    page.gauge("congestion_level", "From 0 to 3.").set(&[], u64::from(overload.congestion_level));
    page.gauge("queueing_delay_seconds", "How long work waits for a shard.")
        .set(&[], Sample::Seconds(seconds(overload.queueing_delay_us)));
}

/// Those that have never been raised are there too, so that a rule can tell them from a mistyped number.
fn alarms(page: &mut Page, status: &Status) {
    let family = page.gauge("alarms", "For how many subjects an alarm is raised.");
    for &alarm in Alarm::ALL {
        let raised = status.alarms.iter().filter(|it| it.alarm == alarm).count();
        let (number, severity) = (alarm.number().to_string(), alarm.severity().word());
        family.set(&[("number", &number), ("name", alarm.name()), ("severity", severity)], raised);
    }
    let family = page.counter("events", "Events.");
    for event in Event::ALL {
        family.set(&[("number", &event.number().to_string()), ("name", event.name())], event.count());
    }
}

fn files(page: &mut Page, _: &Status) {
    let totals = jobs::totals();
    let family = page.counter("jobs", "Imports and exports that have ended.");
    for (kind, word) in [(Kind::Import, "import"), (Kind::Export, "export")] {
        family.set(&[("kind", word), ("result", "success")], totals.completed[kind as usize]);
        family.set(&[("kind", word), ("result", "failure")], totals.failed[kind as usize]);
    }
    let family = page.counter("imported_lines", "Lines of imports, other than comments.");
    family.set(&[("result", "success")], totals.lines_imported);
    family.set(&[("result", "failure")], totals.lines_failed);
}

fn peers(page: &mut Page, status: &Status) {
    let nodes = || status.cluster.iter().flat_map(|cluster| &cluster.nodes).map(|node| (node.id.to_string(), node));
    let family = page.gauge("cluster_node_coherent", "1 while this node is in reach, and keeps up.");
    nodes().for_each(|(id, node)| family.set(&[("node", &id)], node.state == NodeState::Coherent));
    let family = page.gauge("cluster_node_level", "The last level that was heard of from this node.");
    nodes()
        .filter_map(|(id, node)| Some((id, node.known_level()?)))
        .for_each(|(id, it)| family.set(&[("node", &id)], it));
    let family = page.gauge("cluster_node_lag", "How many levels this node is behind the furthest.");
    nodes()
        .filter_map(|(id, node)| Some((id, node.known_lag()?)))
        .for_each(|(id, it)| family.set(&[("node", &id)], it));
    let family = page.gauge("pool_peer_up", "1 while there is a link to this instance of the pool network.");
    status.pool_peers.iter().for_each(|peer| family.set(&[("peer", &peer.id.to_string())], peer.trouble.is_none()));
}

fn by_listener<S: Into<Sample>>(family: &mut Family, all: &[ListenerState], sample: impl Fn(&ListenerState) -> S) {
    all.iter().for_each(|listener| family.set(&[("listener", listener.name)], sample(listener)));
}

fn by_result(family: &mut Family, all: &[ListenerState], results: &[(&str, Count)]) {
    for ListenerState { name, reading, .. } in all {
        results.iter().for_each(|&(word, count)| family.set(&[("listener", name), ("result", word)], reading[count]));
    }
}
