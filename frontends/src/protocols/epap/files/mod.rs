//! The file formats of the `portability` registry.

mod import;
mod pdbi;
mod raw;
mod table;

use std::fs::File;
use std::io::{self, BufReader};
use std::path::Path;

use dialbook_domain::portability::{Row, RowKind, Search, tables};
use dialbook_engine::{Shard, Store};

use super::Prefixes;
use crate::bulk::{
    FileFormat, Format, FormatSpec, ImportBatch, ImportFile, ImportFuture, NameMatch, Options, Output, sheet,
};
use crate::registries::ServerContext;
pub use pdbi::export as export_pdbi;
pub use raw::export as export_raw;
pub use table::Table;

pub const FORMATS: &[Format] = &[Format(&PdbiFormat), Format(&TableFormat), Format(&RawFormat)];

fn spec(name: &'static str, extension: &'static str) -> FormatSpec {
    FormatSpec::new(name, extension, |server| &server.portability.lock, &tables::ALL)
}

struct PdbiFormat;

impl FileFormat for PdbiFormat {
    fn spec(&self) -> FormatSpec {
        spec("pdbi", "pdbi")
    }

    fn match_name(&self, _: &Path, extension: &str) -> Option<NameMatch> {
        (extension == "pdbi").then_some(NameMatch::Certain)
    }

    fn import<'a>(
        &self,
        shard: &'a Shard,
        server: &'a ServerContext,
        _: &Options,
        batch: ImportBatch,
    ) -> ImportFuture<'a> {
        Box::pin(import::import(shard, &server.portability, batch))
    }

    fn export(&self, snapshot: &Store, server: &ServerContext, _: &Options, output: &mut Output) -> io::Result<()> {
        export_pdbi(snapshot, Prefixes::of(&server.portability.settings.get()), output)
    }
}

struct TableFormat;

impl FileFormat for TableFormat {
    fn spec(&self) -> FormatSpec {
        FormatSpec { can_export: false, converts_to: Some(Format(&PdbiFormat)), ..spec("table", "csv") }
    }

    fn match_name(&self, _: &Path, extension: &str) -> Option<NameMatch> {
        sheet::EXTENSIONS.contains(&extension).then_some(NameMatch::Likely)
    }

    fn matches_plain_text(&self, file: &File) -> io::Result<bool> {
        match Table::open(file, None) {
            Err(error) if error.kind() == io::ErrorKind::OutOfMemory => Err(error),
            table => Ok(table.is_ok()),
        }
    }

    fn open(&self, file: File, _: &Path, _: &Options, sheet: Option<&str>) -> io::Result<ImportFile> {
        let table = Table::open(BufReader::new(file), sheet)?;
        Ok(ImportFile::new(table.lines, table.notes.clone(), |bytes, take| table.for_each_part(bytes, take)))
    }
}

struct RawFormat;

impl FileFormat for RawFormat {
    fn spec(&self) -> FormatSpec {
        FormatSpec { can_import: false, export_takes_delimiter: true, ..spec("epap-raw", "csv") }
    }

    fn export(&self, snapshot: &Store, _: &ServerContext, options: &Options, output: &mut Output) -> io::Result<()> {
        export_raw(snapshot, options.delimiter.unwrap_or_default(), output)
    }
}

/// Each kind comes after those that it may refer to.
const EXPORT_ORDER: [RowKind; 6] =
    [RowKind::Entity, RowKind::Imsi, RowKind::Dn, RowKind::Block, RowKind::Imei, RowKind::ImeiBlock];

fn for_each_row(store: &Store, kind: RowKind, write: impl FnMut(Row) -> io::Result<()>) -> io::Result<()> {
    Search::all(kind).rows(store).expect("only a filter is refused").flatten().try_for_each(write)
}
