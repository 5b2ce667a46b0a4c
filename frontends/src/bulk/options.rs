//! The options of an import or an export. The tools and the server check it alike.

use std::fmt;
use std::fs::File;
use std::io::{self, Write};
use std::path::Path;
use std::str::FromStr;

use dialbook_engine::{Shard, Store};
use serde::Deserialize;

use super::{FileFormat, Format, ImportBatch, ImportFile, Loaded, Output};
use crate::registries::ServerContext;

#[derive(Clone, Copy, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Options {
    pub format: Format,
    /// What an export is limited to, or what a batch of an import starts with.
    #[serde(rename = "type")]
    pub data_type: Option<DataType>,
    pub delimiter: Option<Delimiter>,
    /// Whether the connection claims to hold the registry's write lock.
    #[serde(default)]
    pub blocking: bool,
    #[serde(default)]
    pub dry_run: DryRun,
}

/// One of a format's [`data_types`](FileFormat::data_types).
#[derive(Clone, Copy, Debug)]
pub struct DataType(pub &'static str);

#[derive(Clone, Copy, Debug, Default, Deserialize, PartialEq, Eq)]
pub enum DryRun {
    #[default]
    #[serde(rename = "false")]
    No,
    /// On the data as it is now.
    #[serde(rename = "true")]
    Start,
    /// On the data as the connection's earlier batches would have left it.
    #[serde(rename = "continue")]
    Continue,
}

impl Options {
    pub fn of(format: Format) -> Self {
        Self { format, data_type: None, delimiter: None, blocking: false, dry_run: DryRun::No }
    }

    /// For lines that come without the rest of their file.
    pub fn check_batch(&self) -> Result<(), String> {
        match self.format.converts_to {
            Some(_) => Err(format!("a {} is read as a whole: send it to /v1/jobs", self.format.name)),
            None => self.check_import(),
        }
    }

    pub fn check_import(&self) -> Result<(), String> {
        let FileFormat { name, import_takes_type, .. } = *self.format;
        if !self.format.can_import() {
            Err(format!("{name} is for export only"))
        } else if self.delimiter.is_some() {
            Err("an import takes no delimiter".into())
        } else if self.data_type.is_some() && !import_takes_type {
            Err(format!("an import of {name} takes no type"))
        } else {
            Ok(())
        }
    }

    pub fn check_export(&self) -> Result<(), String> {
        let FileFormat { name, export, export_takes_delimiter, data_types, .. } = *self.format;
        if export.is_none() {
            Err(format!("{name} is for import only"))
        } else if self.dry_run != DryRun::No {
            Err("an export has no dry run".into())
        } else if self.delimiter.is_some() && !export_takes_delimiter {
            Err(format!("the format {name} has no delimiter"))
        } else if self.data_type.is_some() && data_types.is_empty() {
            Err(format!("the format {name} has no types"))
        } else {
            (self.format.check_export)(self)
        }
    }

    /// Reads the whole file once, to count its lines and to reject it early if it is invalid (`InvalidData`) or too
    /// large to read (`OutOfMemory`). `sheet` chooses one sheet of a workbook.
    pub fn open(&self, file: File, name: &Path, sheet: Option<&str>) -> io::Result<ImportFile> {
        (self.format.open)(file, name, self, sheet)
    }

    pub async fn load(&self, shard: &Shard, server: &ServerContext, batch: ImportBatch) -> Loaded {
        self.format.load.expect("they have passed check_batch")(shard, server, self, batch).await
    }

    pub fn export(&self, snapshot: &Store, server: &ServerContext, output: &mut Output<'_>) -> io::Result<()> {
        self.format.export.expect("they have passed check_export")(snapshot, server, self, output)?;
        output.flush()
    }

    /// As the admin API takes them.
    pub fn query(&self) -> Vec<(&'static str, String)> {
        let mut query = vec![("format", self.format.name.to_owned())];
        query.extend(self.data_type.map(|data_type| ("type", data_type.0.to_owned())));
        query.extend(self.delimiter.map(|delimiter| ("delimiter", delimiter.to_string())));
        query.extend(self.blocking.then(|| ("blocking", true.to_string())));
        match self.dry_run {
            DryRun::No => {}
            DryRun::Start => query.push(("dry_run", "true".into())),
            DryRun::Continue => query.push(("dry_run", "continue".into())),
        }
        query
    }
}

/// What separates the values of a line. It is never part of a number.
#[derive(Clone, Copy, Debug, Deserialize, PartialEq, Eq)]
#[serde(try_from = "String")]
pub struct Delimiter(pub(crate) u8);

impl Default for Delimiter {
    fn default() -> Self {
        Self(b',')
    }
}

impl FromStr for Delimiter {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.as_bytes() {
            b"tab" | b"\\t" | b"\t" => Ok(Self(b'\t')),
            b"space" | b" " => Ok(Self(b' ')),
            &[mark] if mark.is_ascii_punctuation() && !b"-#\"".contains(&mark) => Ok(Self(mark)),
            _ => Err("a delimiter is tab, space, or one punctuation mark other than -, # and \"".into()),
        }
    }
}

impl TryFrom<String> for Delimiter {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl fmt::Display for Delimiter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        char::from(self.0).fmt(f)
    }
}
