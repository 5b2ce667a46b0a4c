//! The file formats, and whose code reads and writes each.

use std::fmt;
use std::io;
use std::path::Path;
use std::str::FromStr;

use dialbook_domain::portability;
use dialbook_engine::{Shard, Store, TableId};
use serde::Deserialize;

use super::{BatchReport, Output};
use crate::net::Access;
use crate::{Registries, epap};

#[derive(Clone, Copy, Debug, Deserialize, PartialEq, Eq)]
#[serde(try_from = "String")]
pub enum Format {
    Pdbi,
    EpapRaw,
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ExportOptions {
    pub format: Format,
    pub delimiter: Option<Delimiter>,
}

impl Format {
    const ALL: [Self; 2] = [Self::Pdbi, Self::EpapRaw];

    pub fn name(self) -> &'static str {
        match self {
            Self::Pdbi => "pdbi",
            Self::EpapRaw => "epap-raw",
        }
    }

    /// The one that a file's extension stands for.
    pub fn of_file(path: &Path) -> Option<Self> {
        path.extension()?.eq_ignore_ascii_case("pdbi").then_some(Self::Pdbi)
    }

    pub fn can_be_imported(self) -> bool {
        self != Self::EpapRaw
    }

    pub fn has_delimiter(self) -> bool {
        self == Self::EpapRaw
    }

    /// Loads a batch of whole lines. `None` if this format cannot be imported.
    pub async fn import(self, shard: &Shard, to: &Registries, access: Access, batch: Vec<u8>) -> Option<BatchReport> {
        match self {
            Self::Pdbi => Some(epap::files::import(shard, to.portability.clone(), access, batch).await),
            Self::EpapRaw => None,
        }
    }

    /// Those that an export reads.
    pub fn tables(self) -> Vec<TableId> {
        match self {
            Self::Pdbi | Self::EpapRaw => portability::tables::ALL.into(),
        }
    }
}

impl ExportOptions {
    pub fn write(&self, snapshot: &Store, from: &Registries, output: &mut Output) -> io::Result<()> {
        match self.format {
            Format::Pdbi => epap::files::export_pdbi(snapshot, &from.portability, output),
            Format::EpapRaw => epap::files::export_raw(snapshot, self.delimiter.unwrap_or_default(), output),
        }
    }
}

impl FromStr for Format {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        let known = Self::ALL.into_iter().find(|format| format.name() == name);
        known.ok_or_else(|| format!("the formats are {}", Self::ALL.map(Self::name).join(", ")))
    }
}

impl TryFrom<String> for Format {
    type Error = String;

    fn try_from(name: String) -> Result<Self, String> {
        name.parse()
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
