//! The file formats of the `routing` registry.

pub mod csv;
mod delimited;
mod export;
mod import;
mod outline;
mod sections;
pub mod xml;

use std::fs::File;
use std::io;
use std::path::Path;

use dialbook_domain::routing::{RowKind, tables};
use dialbook_engine::{Shard, Store};

use crate::bulk::sheet::{self, MAX_TITLE_LINES};
use crate::bulk::{
    self, DataType, FileFormat, Format, FormatSpec, ImportBatch, ImportFile, ImportFuture, NameMatch, Options, Output,
    numbered_lines,
};
use crate::registries::ServerContext;
pub use delimited::DELIMITERS;
use import::{Syntax, import};
pub use outline::Outline;
pub use sections::of_csv_header;
use sections::{DATA_TYPES, Section};

pub const FORMATS: &[Format] = &[Format(&XmlFormat), Format(&CsvFormat)];

fn spec(name: &'static str, extension: &'static str) -> FormatSpec {
    let spec = FormatSpec::new(name, extension, |server| &server.routing.lock, &tables::ALL);
    FormatSpec { data_types: &DATA_TYPES, ..spec }
}

struct XmlFormat;

impl FileFormat for XmlFormat {
    fn spec(&self) -> FormatSpec {
        FormatSpec { code_label: "error", ..spec("sds-xml", "xml") }
    }

    fn match_name(&self, _: &Path, extension: &str) -> Option<NameMatch> {
        (extension == "xml").then_some(NameMatch::Likely)
    }

    fn matches_start(&self, lines: &[u8]) -> bool {
        let is_request = |line: &[u8]| line.starts_with(b"<update") || line.starts_with(b"<delete");
        numbered_lines(lines).any(|(_, line)| is_request(line.trim_ascii_start()))
    }

    fn import<'a>(
        &self,
        shard: &'a Shard,
        server: &'a ServerContext,
        _: &Options,
        batch: ImportBatch,
    ) -> ImportFuture<'a> {
        Box::pin(import(shard, &server.routing, Syntax::Xml, batch))
    }

    fn check_export(&self, options: &Options) -> Result<(), String> {
        match sections::of_type(options.data_type) {
            Some(Section { xml_header: None, data_type, .. }) => {
                Err(format!("sds-xml has no requests for the type {data_type}: use sds-csv"))
            }
            _ => Ok(()),
        }
    }

    fn export(
        &self,
        snapshot: &Store,
        server: &ServerContext,
        options: &Options,
        output: &mut Output,
    ) -> io::Result<()> {
        export::export_xml(snapshot, &server.engine, options, output)
    }

    /// SDS has only the shorter word for NAIs in the names of its XML files.
    fn type_in_file_name(&self, data_type: Option<DataType>) -> &'static str {
        match sections::kind_of(data_type) {
            Some(RowKind::Nai) => "nai",
            kind => sections::type_of(kind).0,
        }
    }
}

struct CsvFormat;

impl FileFormat for CsvFormat {
    fn spec(&self) -> FormatSpec {
        FormatSpec { import_takes_type: true, export_takes_delimiter: true, ..spec("sds-csv", "csv") }
    }

    fn match_name(&self, name: &Path, extension: &str) -> Option<NameMatch> {
        match sections::of_file(name) {
            Some(_) => Some(NameMatch::Certain),
            None => sheet::EXTENSIONS.contains(&extension).then_some(NameMatch::Possible),
        }
    }

    fn matches_start(&self, lines: &[u8]) -> bool {
        numbered_lines(lines).take(MAX_TITLE_LINES as usize).any(|(_, line)| self.is_section_header(line))
    }

    fn open(&self, file: File, name: &Path, options: &Options, sheet: Option<&str>) -> io::Result<ImportFile> {
        let mut outline = Outline::new(name, options.data_type);
        let lines = bulk::count_lines(&file, sheet, |batch| outline.scan(batch))?;
        let notes = Vec::from_iter(outline.finish().map_err(sheet::invalid)?);
        Ok(ImportFile::new(lines, notes, move |bytes, take| {
            for mut pass in outline.passes() {
                if !bulk::for_each_batch(&file, bytes, |batch| pass.filter(batch).is_none_or(&mut *take))? {
                    break;
                }
            }
            Ok(())
        }))
    }

    fn is_section_header(&self, line: &[u8]) -> bool {
        of_csv_header(line).is_some()
    }

    fn import<'a>(
        &self,
        shard: &'a Shard,
        server: &'a ServerContext,
        options: &Options,
        batch: ImportBatch,
    ) -> ImportFuture<'a> {
        Box::pin(import(shard, &server.routing, Syntax::Csv(sections::kind_of(options.data_type)), batch))
    }

    fn check_export(&self, options: &Options) -> Result<(), String> {
        let is_known = DELIMITERS.contains(&options.delimiter.unwrap_or_default().0.into());
        is_known.then_some(()).ok_or_else(|| "the delimiters of sds-csv are a comma, |, :, ; and space".into())
    }

    fn export(
        &self,
        snapshot: &Store,
        server: &ServerContext,
        options: &Options,
        output: &mut Output,
    ) -> io::Result<()> {
        export::export_csv(snapshot, &server.engine, options, output)
    }

    fn type_in_file_name(&self, data_type: Option<DataType>) -> &'static str {
        sections::type_of(sections::kind_of(data_type)).0
    }
}
