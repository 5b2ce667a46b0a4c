//! `dialbook get`.

use std::process::ExitCode;

use anyhow::Result;
use serde_json::Value;

use super::admin_client::{AdminClient, Server};
use super::printing::{self, list, text};

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    server: Server,
    /// Print the admin API's answer
    #[arg(long)]
    json: bool,
    /// A number, IMSI, IMEI, NAI, account id, pool id or network entity
    key: String,
}

pub fn run(Arguments { server, json, key }: &Arguments) -> Result<ExitCode> {
    anyhow::ensure!(!key.trim().is_empty(), "the key is empty");
    let escape = |byte: u8| if byte.is_ascii_alphanumeric() { char::from(byte).into() } else { format!("%{byte:02X}") };
    let path = format!("/v1/lookup/{}", key.bytes().map(escape).collect::<String>());
    let answer = AdminClient::new(server)?.get_json(&path)?;
    let is_unknown = answer.get("error").is_some();
    match json {
        true => printing::json(&answer)?,
        false if is_unknown => eprintln!("{}", text(&answer["error"])),
        false => printing::lines(&describe(&answer))?,
    }
    Ok(super::answered(is_unknown))
}

fn describe(findings: &Value) -> Vec<String> {
    let mut lines = Vec::new();
    for registry in ["portability", "subscribers", "routing"] {
        for record in list(&findings[registry]) {
            let id = record.get("id").map_or_else(|| ends(record), text);
            lines.push(format!("{registry}: {} {id}", text(&record["kind"]).replace('_', " ")));
            let values = pairs(&record["fields"]).chain(pairs(&record["documents"]));
            lines.extend(printing::columns(values.map(Vec::from).collect()));
            lines.extend(record.get("splits").map(|splits| describe_splits(splits, record)).unwrap_or_default());
            lines.extend(record.get("members").map(describe_members).unwrap_or_default());
        }
    }
    lines
}

fn describe_splits(splits: &Value, record: &Value) -> Vec<String> {
    let piece = |piece: &Value| {
        let mark = if piece["first"] == record["first"] { ">" } else { " " };
        format!("  {mark} {}  {}", ends(piece), on_one_line(&piece["fields"]))
    };
    let heading = format!("  the pieces of {}:", ends(splits));
    [heading].into_iter().chain(list(&splits["pieces"]).iter().map(piece)).collect()
}

fn describe_members(members: &Value) -> Vec<String> {
    let listed = list(&members["listed"]);
    let heading = match members["count"] == listed.len() {
        true => format!("  members: {}", listed.len()),
        false => format!("  members: {}, of which the first {} are", members["count"], listed.len()),
    };
    [heading].into_iter().chain(listed.iter().map(|keys| format!("    {}", on_one_line(keys)))).collect()
}

fn ends(range: &Value) -> String {
    format!("{} to {}", text(&range["first"]), text(&range["last"]))
}

fn pairs(fields: &Value) -> impl Iterator<Item = [String; 2]> {
    fields.as_object().into_iter().flatten().map(|(name, value)| [name.clone(), text(value)])
}

fn on_one_line(fields: &Value) -> String {
    pairs(fields).map(|pair| pair.join(" ")).collect::<Vec<_>>().join(", ")
}
