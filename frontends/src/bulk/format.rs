//! The trait that a file format implements. Each protocol's folder has its own, and lists them in its table entry.

use std::fs::File;
use std::ops::Deref;
use std::path::Path;
use std::sync::Arc;
use std::{fmt, io};

use dialbook_engine::{Shard, Store, TableId};
use futures_util::future::LocalBoxFuture;

use super::{DataType, ImportBatch, ImportFile, Loaded, NameMatch, Options, Output, count_lines};
use crate::registries::ServerContext;
use crate::registries::write_lock::WriteLock;

/// The fixed facts of a format.
pub struct FormatSpec {
    pub name: &'static str,
    /// Of the files that scheduled exports write.
    pub extension: &'static str,
    /// The write lock of its registry.
    pub lock: fn(&ServerContext) -> &Arc<WriteLock>,
    /// The tables that an export or a dry run reads.
    pub tables: &'static [TableId],
    /// What an import's log calls a result code.
    pub code_label: &'static str,
    pub can_import: bool,
    pub can_export: bool,
    /// The format that [`FileFormat::open`] converts a file to, if its own lines cannot be loaded.
    pub converts_to: Option<Format>,
    /// The values of the option `type` for an export.
    pub data_types: &'static [&'static str],
    /// Whether an import takes them too.
    pub import_takes_type: bool,
    pub export_takes_delimiter: bool,
}

impl FormatSpec {
    /// A format that is imported and exported, and takes no options.
    pub const fn new(
        name: &'static str,
        extension: &'static str,
        lock: fn(&ServerContext) -> &Arc<WriteLock>,
        tables: &'static [TableId],
    ) -> Self {
        Self {
            name,
            extension,
            lock,
            tables,
            code_label: "rc",
            can_import: true,
            can_export: true,
            converts_to: None,
            data_types: &[],
            import_takes_type: false,
            export_takes_delimiter: false,
        }
    }
}

pub trait FileFormat: Sync {
    fn spec(&self) -> FormatSpec;

    /// How strongly a file's name suggests this format. `extension` is in lower case.
    fn match_name(&self, _name: &Path, _extension: &str) -> Option<NameMatch> {
        None
    }

    /// Whether a file's first lines are in this format. It decides among the formats that match the name.
    fn matches_start(&self, _lines: &[u8]) -> bool {
        false
    }

    /// Whether a `.txt` file is in this format.
    fn matches_plain_text(&self, _file: &File) -> io::Result<bool> {
        Ok(false)
    }

    /// Reads the whole file once, to count its lines and to reject it early if it is invalid (`InvalidData`) or too
    /// large to read (`OutOfMemory`). `sheet` chooses one sheet of a workbook.
    fn open(&self, file: File, _name: &Path, _options: &Options, sheet: Option<&str>) -> io::Result<ImportFile> {
        let lines = count_lines(&file, sheet, |_| Ok(()))?;
        Ok(ImportFile::of_lines(file, lines))
    }

    /// Whether later lines depend on this one, so that an import which resumes after it must send it again.
    fn is_section_header(&self, _line: &[u8]) -> bool {
        false
    }

    /// Loads a batch, usually through [`load`](super::load). The options have passed [`Options::check_batch`].
    fn import<'a>(&self, _: &'a Shard, _: &'a ServerContext, _: &Options, _: ImportBatch) -> ImportFuture<'a> {
        unreachable!("{} has no batches to import", self.spec().name)
    }

    /// Further checks of an export's options, after those that the spec implies.
    fn check_export(&self, _options: &Options) -> Result<(), String> {
        Ok(())
    }

    /// Fails if the snapshot cannot be exported whole. It runs before a download starts, while a status can be sent.
    fn check_snapshot(&self, _snapshot: &Store, _server: &ServerContext) -> Result<(), String> {
        Ok(())
    }

    /// The options have passed [`Options::check_export`].
    fn export(&self, _snapshot: &Store, _: &ServerContext, _: &Options, _: &mut Output) -> io::Result<()> {
        unreachable!("{} is for import only", self.spec().name)
    }

    /// The data type as the name of a scheduled export's file has it.
    fn type_in_file_name(&self, data_type: Option<DataType>) -> &'static str {
        data_type.map_or("all", |data_type| data_type.0)
    }
}

pub type ImportFuture<'a> = LocalBoxFuture<'a, Loaded>;

/// A handle to a format. Formats are identified by name.
#[derive(Clone, Copy)]
pub struct Format(pub &'static dyn FileFormat);

impl Format {
    pub fn name(self) -> &'static str {
        self.spec().name
    }

    pub fn lock(self, server: &ServerContext) -> &Arc<WriteLock> {
        (self.spec().lock)(server)
    }

    pub fn tables(self) -> Vec<TableId> {
        self.spec().tables.to_vec()
    }
}

impl Deref for Format {
    type Target = dyn FileFormat;

    fn deref(&self) -> &Self::Target {
        self.0
    }
}

impl PartialEq for Format {
    fn eq(&self, other: &Self) -> bool {
        self.name() == other.name()
    }
}

impl fmt::Debug for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}
