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

use crate::bulk::sheet::{self, MAX_TITLE_LINES};
use crate::bulk::{self, FileFormat, Format, ImportFile, NameMatch, Options, numbered_lines};
pub use delimited::DELIMITERS;
use import::{Syntax, import};
pub use outline::Outline;
pub use sections::of_csv_header;
use sections::{DATA_TYPES, Section};

pub const FORMATS: &[Format] = &[Format(&XML), Format(&CSV)];

const XML: FileFormat = FileFormat {
    match_name: |_, extension| (extension == "xml").then_some(NameMatch::Likely),
    matches_start: |lines| {
        let is_request = |line: &[u8]| line.starts_with(b"<update") || line.starts_with(b"<delete");
        numbered_lines(lines).any(|(_, line)| is_request(line.trim_ascii_start()))
    },
    load: Some(|shard, server, _, batch| Box::pin(import(shard, &server.routing, Syntax::Xml, batch))),
    code_label: "error",
    export: Some(|store, server, options, output| export::XML.write(store, &server.engine, options, output)),
    check_export: |options| match sections::of_type(options.data_type) {
        Some(Section { xml_header: None, data_type, .. }) => {
            Err(format!("sds-xml has no requests for the type {data_type}: use sds-csv"))
        }
        _ => Ok(()),
    },
    // SDS has only the shorter word for NAIs in the names of its XML files.
    type_in_file_name: |data_type| match sections::kind_of(data_type) {
        Some(RowKind::Nai) => "nai",
        kind => sections::type_of(kind).0,
    },
    ..named("sds-xml", "xml")
};

const CSV: FileFormat = FileFormat {
    match_name: |name, extension| match sections::of_file(name) {
        Some(_) => Some(NameMatch::Certain),
        None => sheet::EXTENSIONS.contains(&extension).then_some(NameMatch::Possible),
    },
    matches_start: |lines| {
        numbered_lines(lines).take(MAX_TITLE_LINES as usize).any(|(_, line)| of_csv_header(line).is_some())
    },
    open: open_csv,
    load: Some(|shard, server, options, batch| {
        Box::pin(import(shard, &server.routing, Syntax::Csv(sections::kind_of(options.data_type)), batch))
    }),
    import_takes_type: true,
    is_section_header: |line| of_csv_header(line).is_some(),
    export: Some(|store, server, options, output| export::CSV.write(store, &server.engine, options, output)),
    export_takes_delimiter: true,
    check_export: |options| {
        let is_known = DELIMITERS.contains(&options.delimiter.unwrap_or_default().0.into());
        is_known.then_some(()).ok_or_else(|| "the delimiters of sds-csv are a comma, |, :, ; and space".into())
    },
    type_in_file_name: |data_type| sections::type_of(sections::kind_of(data_type)).0,
    ..named("sds-csv", "csv")
};

const fn named(name: &'static str, extension: &'static str) -> FileFormat {
    let format = FileFormat::new(name, extension, |server| &server.routing.lock, &tables::ALL);
    FileFormat { data_types: &DATA_TYPES, ..format }
}

fn open_csv(file: File, name: &Path, options: &Options, sheet: Option<&str>) -> io::Result<ImportFile> {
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
