//! The `udr-xml` file format: a `<req>` a line.

mod export;
mod import;

use std::io;
use std::path::Path;

use dialbook_domain::subscribers::snapshot::check_exportable;
use dialbook_domain::subscribers::tables;
use dialbook_engine::{Shard, Store};

use crate::bulk::{
    FileFormat, Format, FormatSpec, ImportBatch, ImportFuture, NameMatch, Options, Output, numbered_lines,
};
use crate::registries::ServerContext;
pub use export::export;

pub const FORMATS: &[Format] = &[Format(&XmlFormat)];

struct XmlFormat;

impl FileFormat for XmlFormat {
    fn spec(&self) -> FormatSpec {
        let spec = FormatSpec::new("udr-xml", "xml", |server| &server.subscribers.lock, &tables::ALL);
        FormatSpec { code_label: "error", ..spec }
    }

    fn match_name(&self, _: &Path, extension: &str) -> Option<NameMatch> {
        (extension == "xml").then_some(NameMatch::Possible)
    }

    fn matches_start(&self, lines: &[u8]) -> bool {
        numbered_lines(lines).map(|(_, line)| line.trim_ascii_start()).any(|line| {
            line.starts_with(b"<req ") || (line.starts_with(b"<tx") && memchr::memmem::find(line, b"<req ").is_some())
        })
    }

    fn import<'a>(
        &self,
        shard: &'a Shard,
        server: &'a ServerContext,
        _: &Options,
        batch: ImportBatch,
    ) -> ImportFuture<'a> {
        Box::pin(import::import(shard, &server.subscribers, batch))
    }

    fn check_snapshot(&self, snapshot: &Store, server: &ServerContext) -> Result<(), String> {
        check_exportable(snapshot, server.subscribers.setup.schema).map_err(|error| error.to_string())
    }

    fn export(&self, snapshot: &Store, server: &ServerContext, _: &Options, output: &mut Output) -> io::Result<()> {
        export(snapshot, &server.subscribers.setup, output)
    }
}
