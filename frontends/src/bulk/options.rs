//! What an import or an export is asked to do. The tools and the server check it alike.

use std::fmt;
use std::str::FromStr;

use serde::Deserialize;

use super::Format;
use crate::protocols::sds::files::{DELIMITERS, DataType};

#[derive(Clone, Copy, Debug, Deserialize)]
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
        match self.format {
            Format::Table => Err("a table is read as a whole: send it to /v1/jobs".into()),
            _ => self.check_import(),
        }
    }

    pub fn check_import(&self) -> Result<(), String> {
        let name = self.format.name();
        match self {
            Self { format: Format::EpapRaw, .. } => Err(format!("{name} is for export only")),
            Self { delimiter: Some(_), .. } => Err("an import takes no delimiter".into()),
            Self { format: Format::SdsCsv, .. } | Self { data_type: None, .. } => Ok(()),
            _ => Err(format!("an import of {name} takes no type")),
        }
    }

    pub fn check_export(&self) -> Result<(), String> {
        let name = self.format.name();
        match (self.format, self.delimiter) {
            (Format::Table, _) => return Err(format!("{name} is for import only")),
            _ if self.dry_run != DryRun::No => return Err("an export has no dry run".into()),
            (Format::SdsCsv, Some(Delimiter(mark))) if !DELIMITERS.contains(&mark.into()) => {
                return Err(format!("the delimiters of {name} are a comma, |, :, ; and space"));
            }
            (Format::SdsCsv | Format::EpapRaw, _) | (_, None) => {}
            _ => return Err(format!("the format {name} has no delimiter")),
        }
        match (self.format, self.data_type) {
            (Format::SdsXml, Some(data_type)) if !data_type.is_in_xml() => {
                Err(format!("{name} has no requests for the type {data_type}: use sds-csv"))
            }
            (Format::SdsCsv | Format::SdsXml, _) | (_, None) => Ok(()),
            _ => Err(format!("the format {name} has no types")),
        }
    }

    /// As the admin API takes them.
    pub fn query(&self) -> Vec<(&'static str, String)> {
        let mut query = vec![("format", self.format.name().to_owned())];
        query.extend(self.data_type.map(|data_type| ("type", data_type.to_string())));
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
