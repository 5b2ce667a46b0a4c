//! Plain tables: sheets whose header names PDBI fields. Each row becomes a request, which is loaded as `pdbi`.

mod columns;
mod request;
#[cfg(test)]
mod tests;

use std::borrow::Cow;
use std::io::{self, Read, Seek};
use std::mem;

use columns::Header;

use crate::bulk::sheet::{MAX_TITLE_LINES, Row, Sheet, invalid};
use crate::bulk::{Batch, LineFailure, MAX_COPIED_BYTES, Part, Source, cell};

const NO_HEADER: &str = "it has no header that names its columns, such as dn,rn,pt or bdn,edn,rn or imei,block";
/// Of the columns that are not loaded.
const MAX_NAMED_COLUMNS: usize = 20;
/// A part ends once it has this many, since each takes far more memory than its row.
const MAX_REFUSED_ROWS: usize = 1000;

pub struct Table<R> {
    sheet: Sheet<R>,
    header: Header,
    header_line: u64,
    pub lines: u64,
    /// What is skipped, so that a misspelt column does not go unnoticed.
    pub notes: Vec<String>,
}

fn header_score(cells: &[Cow<'_, str>]) -> usize {
    Header::read(cells).map_or(0, |header| header.score())
}

impl<R: Read + Seek> Table<R> {
    pub fn open(source: R, sheet_name: Option<&str>) -> io::Result<Self> {
        let (mut sheet, mut scan) = (Sheet::open(source, sheet_name, header_score)?, HeaderScan::default());
        let lines = sheet.read(&mut |row| scan.take(&row))?;
        match scan {
            HeaderScan { error: Some(error), .. } => Err(invalid(error)),
            HeaderScan { header: None, .. } => Err(invalid(NO_HEADER)),
            HeaderScan { header: Some((header_line, header)), notes, .. } => {
                Ok(Self { sheet, header, header_line, lines, notes })
            }
        }
    }

    /// Parts of about `part_bytes`, in which each request has the line of its row. Stops when `take` returns false.
    pub fn for_each_part(mut self, part_bytes: usize, mut take: impl FnMut(Part) -> bool) -> io::Result<()> {
        let (mut requests, mut is_wanted) = (Requests::default(), true);
        self.sheet.read(&mut |row| {
            if row.line > self.header_line && !is_ignored(&row) && header_in(&row).as_ref() != Some(&self.header) {
                is_wanted = requests.pad_to(row.line - 1, part_bytes, &mut take);
                requests.add(&self.header, &row);
            }
            is_wanted
        })?;
        _ = is_wanted && requests.pad_to(self.lines, part_bytes, &mut take) && take(requests.take_part());
        Ok(())
    }
}

fn header_in(row: &Row<'_>) -> Option<Header> {
    Header::read(row.cells.ok()?)
}

/// An empty row, or a comment. A spreadsheet's errors start with `#` too, and they are to fail.
fn is_ignored(row: &Row<'_>) -> bool {
    let is_error = |cell: &str| {
        let is_like_one = |byte: u8| byte.is_ascii_uppercase() || b"#/0!?".contains(&byte);
        cell.len() > 2 && cell.bytes().all(is_like_one) && cell.ends_with(['A', '!', '?', '#'])
    };
    match row.cells {
        Ok([first, ..]) if first.starts_with('#') => !is_error(first),
        Ok(cells) => cells.iter().all(|cell| cell::text(cell).is_empty()),
        Err(_) => row.text.starts_with('#'),
    }
}

/// Finds the header. A title may look like a poor one, so the best before the first valid row counts.
#[derive(Default)]
struct HeaderScan {
    header: Option<(u64, Header)>,
    first_line: Option<u64>,
    has_data: bool,
    notes: Vec<String>,
    error: Option<String>,
}

impl HeaderScan {
    /// False once the file is invalid.
    fn take(&mut self, row: &Row<'_>) -> bool {
        self.first_line = self.first_line.or((!is_ignored(row)).then_some(row.line));
        let known = self.header.as_ref().map(|(_, header)| header);
        let is_near_top = row.line <= MAX_TITLE_LINES;
        match (header_in(row), known) {
            (Some(new), _) if is_near_top && !self.has_data && new.score() > known.map_or(0, Header::score) => {
                self.adopt(new, row);
            }
            // The rows below it would be read under the wrong columns.
            (Some(new), Some(known)) if new.score() > 1 && new != *known && !is_ignored(row) => {
                self.error = Some(format!("line {} is a second header: give each table a file of its own", row.line));
                return false;
            }
            (_, Some(known)) => {
                self.has_data = self.has_data || (!is_ignored(row) && request::of_row(known, row).is_ok())
            }
            (_, None) => return is_near_top,
        }
        true
    }

    fn adopt(&mut self, header: Header, row: &Row<'_>) {
        let cells = row.cells.unwrap_or_default();
        self.error = header.check(cells).err().map(|error| format!("in line {}, {error}", row.line));
        self.notes.clear();
        if self.first_line.is_some_and(|first| first < row.line) {
            self.notes.push(format!("the header is line {}, and what is above it is not loaded", row.line));
        }
        let others = cells.iter().zip(&header.columns).filter(|(cell, column)| column.is_none() && !cell.is_empty());
        let others =
            Vec::from_iter(others.take(MAX_NAMED_COLUMNS).map(|(cell, _)| format!("{:?}", columns::short(cell))));
        if !others.is_empty() {
            self.notes.push(format!("these columns are not loaded: {}", others.join(", ")));
        }
        self.header = Some((row.line, header));
    }
}

/// The part that is being made.
#[derive(Default)]
struct Requests {
    batch: Batch,
    source: Source,
}

impl Requests {
    /// Adds blank lines up to that line of the file, and hands on each part that is full.
    fn pad_to(&mut self, line: u64, part_bytes: usize, take: &mut impl FnMut(Part) -> bool) -> bool {
        loop {
            let bytes = self.batch.text.len().max(self.source.text.len());
            if (bytes >= part_bytes || self.source.refused.len() >= MAX_REFUSED_ROWS) && !take(self.take_part()) {
                return false;
            } else if self.batch.end() >= line {
                return true;
            }
            self.push("", "");
        }
    }

    fn add(&mut self, header: &Header, row: &Row<'_>) {
        let request = request::of_row(header, row).unwrap_or_else(|cause| {
            self.source.refused.push(LineFailure { line: self.batch.lines as usize + 1, cause });
            String::new()
        });
        let shown = &row.text[..row.text.ceil_char_boundary(MAX_COPIED_BYTES)];
        self.push(&request, &shown.replace('\n', " "));
    }

    fn push(&mut self, request: &str, source: &str) {
        for (text, line) in [(&mut self.batch.text, request), (&mut self.source.text, source)] {
            text.extend_from_slice(line.as_bytes());
            text.push(b'\n');
        }
        self.batch.lines += 1;
    }

    fn take_part(&mut self) -> Part {
        let next = Batch { lines_before: self.batch.end(), ..Batch::default() };
        Part { source: Some(mem::take(&mut self.source)), ..Part::of(mem::replace(&mut self.batch, next)) }
    }
}
