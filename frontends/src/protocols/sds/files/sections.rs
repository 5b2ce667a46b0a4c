//! The six types of data, and what files call them.

use std::fmt;
use std::path::Path;
use std::str::FromStr;

use dialbook_domain::routing::{AddressKind, RowKind};
use serde::Deserialize;

use super::delimited::without_empty_fields;

pub struct Section {
    pub kind: RowKind,
    /// In a file's name, and as an export's `--type`.
    pub data_type: &'static str,
    pub csv_header: &'static str,
    /// XML has only what its requests can write.
    pub xml_header: Option<&'static str>,
}

/// In an export's order.
pub const SECTIONS: [Section; 6] = [
    section(RowKind::Destination, "destination", "# Destinations", None),
    section(RowKind::Address(AddressKind::Imsi), "imsi", "# IMSIs", Some("# IMSIs")),
    section(RowKind::Address(AddressKind::Msisdn), "msisdn", "# MSISDNs", Some("# MSISDNs")),
    section(RowKind::Nai, "naiuser", "# NAI Users", Some("# NAIs")),
    section(RowKind::WildcardNai, "wcnaiuser", "# Wildcard NAI Users", None),
    section(RowKind::Host, "naihost", "# NAI Hosts", None),
];

const fn section(
    kind: RowKind,
    data_type: &'static str,
    csv_header: &'static str,
    xml_header: Option<&'static str>,
) -> Section {
    Section { kind, data_type, csv_header, xml_header }
}

#[inline]
pub fn of_csv_header(line: &[u8]) -> Option<RowKind> {
    // A spreadsheet may have quoted it, and the empty fields after it.
    let line = match line.trim_ascii() {
        [b'"', quoted @ ..] if quoted.starts_with(b"#") => quoted.split(|&byte| byte == b'"').next()?,
        line @ [b'#', ..] => line,
        _ => return None,
    };
    let line = without_empty_fields(line);
    SECTIONS.iter().find(|section| section.csv_header.as_bytes() == line).map(|section| section.kind)
}

/// The type in a name of the form `import_<id>_<datatype>.csv`.
pub fn of_file(path: &Path) -> Option<RowKind> {
    let name = path.file_name()?.to_string_lossy().to_ascii_lowercase();
    name.strip_prefix("import_")?.strip_suffix(".csv")?.rsplit('_').next()?.parse::<DataType>().ok()?.0
}

/// One type of data, or `all`.
#[derive(Clone, Copy, Debug, Default, Deserialize)]
#[serde(try_from = "String")]
pub struct DataType(pub(super) Option<RowKind>);

impl DataType {
    pub fn is_in_xml(self) -> bool {
        self.section().is_none_or(|section| section.xml_header.is_some())
    }

    fn section(self) -> Option<&'static Section> {
        SECTIONS.iter().find(|section| Some(section.kind) == self.0)
    }
}

impl FromStr for DataType {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        match (name, SECTIONS.iter().find(|section| section.data_type == name)) {
            (_, Some(section)) => Ok(Self(Some(section.kind))),
            ("nai", _) => Ok(Self(Some(RowKind::Nai))),
            ("all", _) => Ok(Self(None)),
            _ => Err(format!("the types are all, nai, {}", SECTIONS.map(|section| section.data_type).join(", "))),
        }
    }
}

impl TryFrom<String> for DataType {
    type Error = String;

    fn try_from(name: String) -> Result<Self, String> {
        name.parse()
    }
}

impl fmt::Display for DataType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.section().map_or("all", |section| section.data_type))
    }
}
