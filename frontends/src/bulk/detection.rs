//! Telling a file's format from its name and its first lines.

use std::fs::File;
use std::io::{
    Seek, {self},
};
use std::path::Path;

use super::sheet::{
    MAX_TITLE_LINES, {self},
};
use super::{Format, numbered_lines, read_lines};
use crate::protocols::epap::files::Table;
use crate::protocols::sds::files::{DataType, of_csv_header, of_file_name};

const START_BYTES: usize = 64 << 10;

impl Format {
    /// The likeliest for a file of that name. `None` if its extension is not one of ours.
    pub fn of_name(name: &Path) -> Option<Self> {
        match name.extension()?.to_ascii_lowercase().to_str()? {
            "pdbi" => Some(Self::Pdbi),
            "xml" => Some(Self::SdsXml),
            "csv" if of_file_name(name).is_some() => Some(Self::SdsCsv),
            "csv" | "tsv" | "xlsx" | "xlsm" | "xls" => Some(Self::Table),
            _ => None,
        }
    }

    /// Such a name tells nothing, but it is what a spreadsheet gives to a table that it saves with tabs.
    pub fn is_plain_text(name: &Path) -> bool {
        name.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("txt"))
    }

    /// The one that was asked for, or else the file's. Only SDS's CSV has types.
    pub fn choose(
        asked: Option<Self>,
        data_type: Option<DataType>,
        name: &Path,
        file: &File,
    ) -> io::Result<Option<Self>> {
        match asked {
            None if data_type.is_some() && Self::of_name(name) == Some(Self::Table) => Ok(Some(Self::SdsCsv)),
            None if Self::is_plain_text(name) => Ok(has_header(file)?.then_some(Self::Table)),
            None => Self::of_file(name, file),
            asked => Ok(asked),
        }
    }

    /// `.xml` and `.csv` each stand for two formats, which the first lines tell apart.
    pub fn of_file(name: &Path, mut file: &File) -> io::Result<Option<Self>> {
        let likeliest = Self::of_name(name);
        if !matches!(likeliest, Some(Self::SdsXml | Self::Table)) || sheet::is_workbook(&mut file)? {
            return Ok(likeliest);
        }
        let start = read_lines(file, START_BYTES)?.next_batch()?.unwrap_or_default();
        file.rewind()?;
        let mut lines = numbered_lines(&start.text).map(|(_, line)| line.trim_ascii_start());
        Ok(match likeliest {
            Some(Self::SdsXml) if lines.clone().any(is_udr_request) && !lines.any(is_sds_request) => Some(Self::UdrXml),
            Some(Self::Table) if lines.take(MAX_TITLE_LINES as usize).any(is_sds_section) => Some(Self::SdsCsv),
            _ => likeliest,
        })
    }
}

fn has_header(mut file: &File) -> io::Result<bool> {
    let is_table = match Table::open(file, None) {
        Err(error) if error.kind() == io::ErrorKind::OutOfMemory => return Err(error),
        table => table.is_ok(),
    };
    file.rewind().map(|()| is_table)
}

fn is_udr_request(line: &[u8]) -> bool {
    line.starts_with(b"<req ") || (line.starts_with(b"<tx") && memchr::memmem::find(line, b"<req ").is_some())
}

fn is_sds_request(line: &[u8]) -> bool {
    line.starts_with(b"<update") || line.starts_with(b"<delete")
}

fn is_sds_section(line: &[u8]) -> bool {
    of_csv_header(line).is_some()
}
