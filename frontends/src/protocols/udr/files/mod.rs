//! The `udr-xml` file format: a `<req>` a line.

mod export;
mod import;

use dialbook_domain::subscribers::snapshot::check_exportable;
use dialbook_domain::subscribers::tables;

use crate::bulk::{FileFormat, Format, NameMatch, numbered_lines};
pub use export::export;

pub const FORMATS: &[Format] = &[Format(&FileFormat {
    match_name: |_, extension| (extension == "xml").then_some(NameMatch::Possible),
    matches_start: |lines| numbered_lines(lines).any(|(_, line)| is_request(line.trim_ascii_start())),
    load: Some(|shard, server, _, batch| Box::pin(import::import(shard, &server.subscribers, batch))),
    code_label: "error",
    export: Some(|store, server, _, output| export(store, &server.subscribers.setup, output)),
    check_snapshot: |store, server| {
        check_exportable(store, server.subscribers.setup.schema).map_err(|it| it.to_string())
    },
    ..FileFormat::new("udr-xml", "xml", |server| &server.subscribers.lock, &tables::ALL)
})];

fn is_request(line: &[u8]) -> bool {
    line.starts_with(b"<req ") || (line.starts_with(b"<tx") && memchr::memmem::find(line, b"<req ").is_some())
}
