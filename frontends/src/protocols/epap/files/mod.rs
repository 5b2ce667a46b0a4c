//! The file formats of the `portability` registry.

mod import;
mod pdbi;
mod raw;
mod table;

use std::fs::File;
use std::io::{self, BufReader};

use dialbook_domain::portability::{Row, RowKind, Search, tables};
use dialbook_engine::Store;

use super::Prefixes;
use crate::bulk::{FileFormat, Format, ImportFile, NameMatch, sheet};
pub use pdbi::export as export_pdbi;
pub use raw::export as export_raw;
pub use table::Table;

pub const FORMATS: &[Format] = &[Format(&PDBI), Format(&TABLE), Format(&RAW)];

const PDBI: FileFormat = FileFormat {
    match_name: |_, extension| (extension == "pdbi").then_some(NameMatch::Certain),
    load: Some(|shard, server, _, batch| Box::pin(import::import(shard, &server.portability, batch))),
    export: Some(|store, server, _, out| export_pdbi(store, Prefixes::of(&server.portability.settings.get()), out)),
    ..named("pdbi", "pdbi")
};

const TABLE: FileFormat = FileFormat {
    match_name: |_, extension| sheet::EXTENSIONS.contains(&extension).then_some(NameMatch::Likely),
    matches_plain_text: is_table,
    open: |file, _, _, sheet| {
        let table = Table::open(BufReader::new(file), sheet)?;
        Ok(ImportFile::new(table.lines, table.notes.clone(), |bytes, take| table.for_each_part(bytes, take)))
    },
    converts_to: Some(Format(&PDBI)),
    ..named("table", "csv")
};

const RAW: FileFormat = FileFormat {
    export: Some(|store, _, options, out| export_raw(store, options.delimiter.unwrap_or_default(), out)),
    export_takes_delimiter: true,
    ..named("epap-raw", "csv")
};

const fn named(name: &'static str, extension: &'static str) -> FileFormat {
    FileFormat::new(name, extension, |server| &server.portability.lock, &tables::ALL)
}

fn is_table(file: &File) -> io::Result<bool> {
    match Table::open(file, None) {
        Err(error) if error.kind() == io::ErrorKind::OutOfMemory => Err(error),
        table => Ok(table.is_ok()),
    }
}

/// Each kind comes after those that it may refer to.
const EXPORT_ORDER: [RowKind; 6] =
    [RowKind::Entity, RowKind::Imsi, RowKind::Dn, RowKind::Block, RowKind::Imei, RowKind::ImeiBlock];

fn for_each_row(store: &Store, kind: RowKind, write: impl FnMut(Row) -> io::Result<()>) -> io::Result<()> {
    Search::all(kind).rows(store).expect("only a filter is refused").flatten().try_for_each(write)
}
