//! The file formats of all protocols, and looking them up by the names in flags, queries and settings.

use std::str::FromStr;

use serde::de::Error;
use serde::{Deserialize, Deserializer};

use crate::bulk::{DataType, Delimiter, DryRun, Format, Formats, Options};

/// In the order of the table.
pub fn formats() -> Formats {
    Formats(distinct(super::ALL.iter().flat_map(|entry| entry.formats).copied()))
}

/// Listeners may share formats, and formats may share data types.
fn distinct<T: PartialEq>(items: impl Iterator<Item = T>) -> Vec<T> {
    let mut distinct = Vec::new();
    for item in items {
        if !distinct.contains(&item) {
            distinct.push(item);
        }
    }
    distinct
}

impl FromStr for Format {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        let Formats(all) = formats();
        let known = all.iter().copied().find(|format| format.name() == name);
        known.ok_or_else(|| format!("the formats are {}", Vec::from_iter(all.iter().map(|it| it.name())).join(", ")))
    }
}

impl FromStr for DataType {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        let all = distinct(formats().0.iter().flat_map(|format| format.spec().data_types).copied());
        let known = all.iter().copied().find(|&known| known == name);
        known.map(Self).ok_or_else(|| format!("the types are {}", all.join(", ")))
    }
}

impl<'de> Deserialize<'de> for Format {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        String::deserialize(from)?.parse().map_err(D::Error::custom)
    }
}

impl<'de> Deserialize<'de> for DataType {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        String::deserialize(from)?.parse().map_err(D::Error::custom)
    }
}

/// [`Options`] as a query has them. `bulk` cannot derive this, because it does not know the formats.
#[derive(Deserialize)]
#[serde(remote = "Options", deny_unknown_fields)]
struct Query {
    format: Format,
    #[serde(rename = "type")]
    data_type: Option<DataType>,
    delimiter: Option<Delimiter>,
    #[serde(default)]
    blocking: bool,
    #[serde(default)]
    dry_run: DryRun,
}

impl<'de> Deserialize<'de> for Options {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        Query::deserialize(from)
    }
}
