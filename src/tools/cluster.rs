//! `dialbook cluster`: the nodes of a cluster, and changes to them.

use std::io::{self, Read, Write};
use std::process::ExitCode;

use anyhow::{Context, Result};
use dialbook_cluster::replication::{NodeId, NodeStatus, Role, Status};
use serde::Serialize;
use serde_json::json;

use super::admin_client::{AdminClient, Server};

#[derive(clap::Args)]
pub struct Arguments {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Show the nodes, their sides and their levels
    Status(Common),
    /// Add a node. It catches up before it votes
    Add {
        id: NodeId,
        /// Where the other nodes call it
        #[arg(id = "member", value_name = "HOST:PORT")]
        address: String,
        #[arg(long, default_value = "voter", value_parser = ["voter", "replica"])]
        role: String,
        /// The name of its site, for `cluster.durability`
        #[arg(long, default_value = "", hide_default_value = true)]
        site: String,
        #[command(flatten)]
        common: Common,
    },
    /// Remove a node that is not the active one
    Remove {
        id: NodeId,
        #[command(flatten)]
        common: Common,
    },
    /// Make a standby the active node, or have the active node hand over
    Switchover {
        /// The node that is to be active, whichever is asked
        #[arg(long, value_name = "ID")]
        to: Option<NodeId>,
        /// Override an open write transaction, and go on alone if the other nodes are gone
        #[arg(long)]
        force: bool,
        #[command(flatten)]
        common: Common,
    },
}

#[derive(clap::Args)]
struct Common {
    /// Print the status as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    server: Server,
}

pub fn run(Arguments { action }: &Arguments) -> Result<ExitCode> {
    let (Action::Status(common)
    | Action::Add { common, .. }
    | Action::Remove { common, .. }
    | Action::Switchover { common, .. }) = action;
    let client = AdminClient::new(&common.server)?;
    let answer: Box<dyn Read> = match action {
        Action::Status(_) => Box::new(client.get("/v1/cluster", &[])?),
        Action::Add { id, address, role, site, .. } => {
            let member = json!({ "id": id, "address": address, "role": role, "site": site });
            Box::new(client.post_json("/v1/cluster/members", &member)?)
        }
        Action::Remove { id, .. } => Box::new(client.delete(&format!("/v1/cluster/members/{id}"))?),
        Action::Switchover { to, force, .. } => {
            Box::new(client.post_json("/v1/cluster/switchover", &json!({ "to": to, "force": force }))?)
        }
    };
    let status: Status = serde_json::from_reader(answer).context("the answer is not a cluster's status")?;
    let text = if common.json { serde_json::to_string_pretty(&status)? + "\n" } else { describe(&status) };
    io::stdout().write_all(text.as_bytes())?;
    Ok(ExitCode::SUCCESS)
}

fn describe(status: &Status) -> String {
    let Status { node_id, epoch, term, .. } = status;
    let degraded = if status.is_degraded { " and degraded" } else { "" };
    let (side, durability) = (word(status.side), word(status.durability));
    let mut text = format!("node {node_id} is {side}{degraded}; epoch {epoch}, term {term}, durability {durability}\n");
    text.extend(status.trouble.iter().map(|trouble| format!("{trouble}\n")));
    text.extend(status.pending_change.iter().map(|change| format!("pending: {change}\n")));

    let head = ["node", "address", "site", "role", "side", "state", "level", "lag", ""].map(String::from);
    let rows = Vec::from_iter([head].into_iter().chain(status.nodes.iter().map(row)));
    let width = |column: usize| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0);
    for row in &rows {
        let cells = row.iter().enumerate().map(|(column, cell)| format!("{cell:0$}  ", width(column)));
        text = text + "\n" + String::from_iter(cells).trim_end();
    }
    text + "\n"
}

fn row(node: &NodeStatus) -> [String; 9] {
    let role = if node.role == Role::Voter && !node.is_voting { "learner".into() } else { word(node.role) };
    let state = word(node.state) + &node.load_percent.map(|percent| format!(" {percent}%")).unwrap_or_default();
    let site = if node.site.is_empty() { "-".into() } else { node.site.clone() };
    let [level, lag] =
        [node.known_level(), node.known_lag()].map(|number| number.map_or("unknown".into(), |it| it.to_string()));
    let trouble = node.trouble.as_deref().unwrap_or("").escape_debug().to_string();
    [node.id.to_string(), node.address.clone(), site, role, word(node.side), state, level, lag, trouble]
}

/// As the JSON has it.
fn word(variant: impl Serialize) -> String {
    json!(variant).as_str().unwrap_or_default().to_owned()
}
