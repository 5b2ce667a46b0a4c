//! `dialbook status`.

use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Result, bail};
use indicatif::{HumanBytes, HumanDuration};
use serde_json::Value;

use super::admin_client::{AdminClient, Server};
use super::printing::{self, columns, list, text};

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    server: Server,
    /// Print the admin API's answer
    #[arg(long)]
    json: bool,
}

pub fn run(Arguments { server, json }: &Arguments) -> Result<ExitCode> {
    let status = AdminClient::new(server)?.get_json("/v1/status")?;
    if let Some(error) = status.get("error") {
        bail!("the server has no status: {}", text(error).escape_debug());
    }
    if *json { printing::json(&status) } else { printing::lines(&describe(&status)) }?;
    Ok(ExitCode::SUCCESS)
}

fn describe(status: &Value) -> Vec<String> {
    let mut lines = summary(status);
    let mut section = |title: &str, rows: Vec<Vec<String>>| {
        if !rows.is_empty() {
            lines.extend([String::new(), title.to_owned()].into_iter().chain(columns(rows)));
        }
    };
    let held: Vec<_> = list(&status["write_locks"]).iter().filter(|lock| !lock["holder"].is_null()).cloned().collect();
    section("Records", records(&status["records"]));
    section("Listeners", table(list(&status["listeners"]), &["name", "address", "connections", "requests", "failed"]));
    section("Write locks", table(&held, &["registry", "holder", "waiting"]));
    section("Cluster", nodes(list(&status["cluster"]["nodes"])));
    section("Pool network", table(list(&status["pool_peers"]), &["id", "trouble"]));
    section("Alarms", table(list(&status["alarms"]), &["number", "severity", "name", "subject", "detail"]));
    lines
}

fn summary(status: &Value) -> Vec<String> {
    let word = |key: &str, yes, no| if status[key] == true { yes } else { no };
    let (side, readiness) = (text(&status["side"]), word("is_ready", "ready", "not ready"));
    let uptime = HumanDuration(Duration::from_secs(status["uptime_s"].as_u64().unwrap_or(0)));
    let overload = &status["overload"];
    let [used, limit] = ["used_bytes", "memory_limit_bytes"].map(|it| HumanBytes(overload[it].as_u64().unwrap_or(0)));
    let facts = [
        ("level", text(&status["level"])),
        ("provisioning", word("provisioning", "on", "off").into()),
        ("shards", format!("{}, on {}", list(&status["shards"]).len(), text(&status["io"]))),
        ("memory", format!("{used} of {limit}")),
        ("disk", text(&status["disk"])),
        ("alarms", list(&status["alarms"]).len().to_string()),
    ];
    let trouble = status["cluster"]["trouble"].as_str().map(|trouble| ("cluster", trouble.to_owned()));
    let facts = facts.into_iter().chain(trouble);
    let title = format!("dialbook {}: {side}, {readiness}, up for {uptime}", text(&status["version"]));
    [title].into_iter().chain(columns(facts.map(|(name, value)| vec![name.into(), value]).collect())).collect()
}

fn records(registries: &Value) -> Vec<Vec<String>> {
    let row = |(registry, counts): (&String, &Value)| {
        let counts = counts.as_object().into_iter().flatten().filter(|(_, count)| **count != 0);
        let counts: Vec<_> = counts.map(|(kind, count)| format!("{kind} {count}")).collect();
        vec![registry.clone(), if counts.is_empty() { "none".into() } else { counts.join(", ") }]
    };
    registries.as_object().into_iter().flatten().map(row).collect()
}

fn nodes(nodes: &[Value]) -> Vec<Vec<String>> {
    let mut nodes = nodes.to_vec();
    for node in nodes.iter_mut().filter(|node| node["is_level_unknown"] == true) {
        (node["level"], node["lag"]) = ("unknown".into(), "unknown".into());
    }
    table(&nodes, &["id", "address", "side", "state", "level", "lag"])
}

/// With a row of headings, unless there is nothing under them.
fn table(items: &[Value], keys: &[&str]) -> Vec<Vec<String>> {
    let headings = items.first().map(|_| keys.iter().map(|key| key.to_uppercase()).collect());
    headings.into_iter().chain(items.iter().map(|item| keys.iter().map(|&key| text(&item[key])).collect())).collect()
}
