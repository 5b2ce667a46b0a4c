//! The file formats of all protocols, and looking them up by the names in flags, queries and settings.

use std::str::FromStr;

use serde::de::Error;
use serde::{Deserialize, Deserializer};

use crate::bulk::{DataType, Format, Formats};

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
        let known = all.iter().copied().find(|format| format.name == name);
        known.ok_or_else(|| format!("the formats are {}", Vec::from_iter(all.iter().map(|it| it.name)).join(", ")))
    }
}

impl FromStr for DataType {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        let all = distinct(formats().0.iter().flat_map(|format| format.data_types).copied());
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
