//! What a file format is made of. Each protocol's folder has its own, and lists them in its table entry.

use std::fs::File;
use std::io;
use std::ops::Deref;
use std::path::Path;
use std::sync::Arc;

use dialbook_engine::{Shard, Store, TableId};
use futures_util::future::LocalBoxFuture;

use super::{DataType, ImportBatch, ImportFile, Loaded, NameMatch, Options, Output, count_lines};
use crate::registries::ServerContext;
use crate::registries::write_lock::WriteLock;

type Open = fn(File, name: &Path, &Options, sheet: Option<&str>) -> io::Result<ImportFile>;
type Load = for<'a> fn(&'a Shard, &'a ServerContext, &Options, ImportBatch) -> LocalBoxFuture<'a, Loaded>;
type Export = fn(&Store, &ServerContext, &Options, &mut Output<'_>) -> io::Result<()>;

pub struct FileFormat {
    pub name: &'static str,
    /// Of the files that scheduled exports write.
    pub extension: &'static str,
    /// The write lock of its registry.
    pub lock: fn(&ServerContext) -> &Arc<WriteLock>,
    /// The tables that an export or a dry run reads.
    pub tables: &'static [TableId],
    /// The values of the option `type` for an export.
    pub data_types: &'static [&'static str],

    /// How strongly a file's name suggests this format. `extension` is in lower case.
    pub match_name: fn(name: &Path, extension: &str) -> Option<NameMatch>,
    /// Whether a file's first lines are in this format. It decides among the formats that match the name.
    pub matches_start: fn(lines: &[u8]) -> bool,
    /// Whether a `.txt` file is in this format.
    pub matches_plain_text: fn(&File) -> io::Result<bool>,

    /// See [`Options::open`].
    pub open: Open,
    /// Loads a batch, usually through [`load`](super::load).
    pub load: Option<Load>,
    /// The format that `open` converts a file to, if its own lines cannot be loaded.
    pub converts_to: Option<Format>,
    pub import_takes_type: bool,
    /// Whether later lines depend on this one, so that an import which resumes after it must send it again.
    pub is_section_header: fn(line: &[u8]) -> bool,
    /// What an import's log calls a result code.
    pub code_label: &'static str,

    pub export: Option<Export>,
    pub export_takes_delimiter: bool,
    /// Further checks of an export's options, after those that the other fields imply.
    pub check_export: fn(&Options) -> Result<(), String>,
    /// Fails if the snapshot cannot be exported whole. It runs before a download starts, while a status can be sent.
    pub check_snapshot: fn(&Store, &ServerContext) -> Result<(), String>,
    /// The data type as the name of a scheduled export's file has it.
    pub type_in_file_name: fn(Option<DataType>) -> &'static str,
}

impl FileFormat {
    /// A format of plain lines that takes no options, is never detected, and has neither import nor export yet.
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
            data_types: &[],
            match_name: |_, _| None,
            matches_start: |_| false,
            matches_plain_text: |_| Ok(false),
            open: |file, _, _, sheet| count_lines(&file, sheet, |_| Ok(())).map(|all| ImportFile::of_lines(file, all)),
            load: None,
            converts_to: None,
            import_takes_type: false,
            is_section_header: |_| false,
            code_label: "rc",
            export: None,
            export_takes_delimiter: false,
            check_export: |_| Ok(()),
            check_snapshot: |_, _| Ok(()),
            type_in_file_name: |_| "all",
        }
    }

    pub fn can_import(&self) -> bool {
        self.load.is_some() || self.converts_to.is_some()
    }
}

/// A handle to a format. Formats are identified by name.
#[derive(Clone, Copy)]
pub struct Format(pub &'static FileFormat);

impl Deref for Format {
    type Target = FileFormat;

    fn deref(&self) -> &FileFormat {
        self.0
    }
}

impl PartialEq for Format {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}
