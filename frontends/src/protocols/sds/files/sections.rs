//! The six types of data, and what files call them.

use std::path::Path;

use dialbook_domain::routing::{AddressKind, RowKind};

use super::delimited::without_empty_fields;
use crate::bulk::DataType;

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

/// The values of `--type`: each section's, `all`, and `nai` for `naiuser`.
pub const DATA_TYPES: [&str; 8] = {
    let [a, b, c, d, e, f] = SECTIONS;
    ["all", "nai", a.data_type, b.data_type, c.data_type, d.data_type, e.data_type, f.data_type]
};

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
    named(name.strip_prefix("import_")?.strip_suffix(".csv")?.rsplit('_').next()?).map(|section| section.kind)
}

/// `None` stands for all sections.
pub fn of_type(data_type: Option<DataType>) -> Option<&'static Section> {
    named(data_type?.0)
}

pub fn kind_of(data_type: Option<DataType>) -> Option<RowKind> {
    of_type(data_type).map(|section| section.kind)
}

pub fn type_of(kind: Option<RowKind>) -> DataType {
    DataType(SECTIONS.iter().find(|section| Some(section.kind) == kind).map_or("all", |section| section.data_type))
}

fn named(name: &str) -> Option<&'static Section> {
    SECTIONS.iter().find(|section| section.data_type == name || (name == "nai" && section.kind == RowKind::Nai))
}
