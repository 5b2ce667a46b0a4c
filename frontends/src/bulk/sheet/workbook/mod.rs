//! The rows of an `.xlsx` workbook, with each cell as the text that it stands for.
//!
//! A few kilobytes of an archive can stand for gigabytes. So the parts are streamed, only what a cell's text depends on is
//! kept, and memory is reserved for all that grows with the file.

mod cells;
mod formats;
mod metered;
mod package;
mod strings;
mod xml;

use std::borrow::Cow;
use std::collections::HashMap;
use std::io::{self, Read, Seek};

use cells::{Cells, Position};
use formats::NumberFormat;
use metered::Metered;
use package::{Package, SheetEntry};
use strings::SharedStrings;

use super::{HeaderScore, MAX_TITLE_LINES, Row, invalid};
use crate::admission::overload::Reservation;

/// The format's own.
const MAX_ROWS: u32 = 1 << 20;
/// Cells further right are not read.
const MAX_COLUMNS: usize = 1024;
const MAX_CELL_BYTES: usize = 1024;
/// In a message.
const MAX_NAMED_SHEETS: usize = 20;
/// How often reading makes sure that it may keep its memory.
const CHECK_ROWS: u32 = 256;
/// A row is held as cells, as text, and in the parts that are made of it.
const ROW_COST: u64 = 8;
const PURPOSE: &str = "the workbook";

pub struct Workbook<R> {
    package: Package<R>,
    sheets: Vec<SheetEntry>,
    strings: SharedStrings,
    formats: Vec<NumberFormat>,
    _memory: Reservation,
}

impl<R: Read + Seek> Workbook<R> {
    pub fn open(source: R) -> io::Result<Self> {
        let (mut package, mut memory) = (Package::open(source)?, Reservation::new(PURPOSE));
        let sheets = package.sheets(&mut memory)?;
        let formats = formats::read(package.optional("styles.xml")?, &mut memory)?;
        let strings = SharedStrings::read(package.optional("sharedStrings.xml")?)?;
        Ok(Self { package, sheets, strings, formats, _memory: memory })
    }

    /// The index of the sheet of that name.
    pub fn named(&self, name: &str) -> io::Result<usize> {
        let found = self.sheets.iter().position(|sheet| sheet.name.to_lowercase() == name.to_lowercase());
        found.ok_or_else(|| invalid(format_args!("it has no sheet {name:?}, but {}", self.names(0..self.sheets.len()))))
    }

    /// The index of the one sheet that has a header, or of the first if none has.
    pub fn only_table(&mut self, score: HeaderScore) -> io::Result<usize> {
        let shown = Vec::from_iter((0..self.sheets.len()).filter(|&sheet| self.sheets[sheet].is_shown));
        // Any number of sheets may name one part, which is still read only once.
        let (mut tables, mut has_header_by_part) = (Vec::new(), HashMap::new());
        for &sheet in &shown {
            let part = self.part_of(sheet)?;
            let has_header = match has_header_by_part.get(&part) {
                Some(&known) => known,
                None => self.has_header(part, score)?,
            };
            has_header_by_part.insert(part, has_header);
            tables.extend(has_header.then_some(sheet));
        }
        match tables[..] {
            [] => shown.first().copied().ok_or_else(|| invalid("it has no visible sheet")),
            [only] => Ok(only),
            _ => Err(invalid(format!("the sheets {} each have a table: choose one with --sheet", self.names(tables)))),
        }
    }

    pub fn read(&mut self, sheet: usize, visit: &mut dyn FnMut(Row<'_>) -> bool) -> io::Result<u64> {
        let (part, mut memory) = (self.part_of(sheet)?, Reservation::new(PURPOSE));
        let merged = cells::merged(self.package.part(part)?, &mut memory)?;
        self.rows(part, &merged, visit)
    }

    fn names(&self, sheets: impl IntoIterator<Item = usize>) -> String {
        let names = sheets.into_iter().take(MAX_NAMED_SHEETS).map(|sheet| format!("{:.100}", self.sheets[sheet].name));
        format!("{:?}", Vec::from_iter(names))
    }

    fn part_of(&self, sheet: usize) -> io::Result<usize> {
        let SheetEntry { name, part, .. } = &self.sheets[sheet];
        part.ok_or_else(|| unreadable(format_args!("it lacks the part of the sheet {name:.100}")))
    }

    fn has_header(&mut self, part: usize, score: HeaderScore) -> io::Result<bool> {
        let mut has_header = false;
        self.rows(part, &HashMap::new(), &mut |row| {
            has_header = row.line <= MAX_TITLE_LINES && row.cells.is_ok_and(|cells| score(cells) > 0);
            !has_header && row.line < MAX_TITLE_LINES
        })?;
        Ok(has_header)
    }

    fn rows(
        &mut self,
        part: usize,
        merged: &HashMap<Position, u32>,
        visit: &mut dyn FnMut(Row<'_>) -> bool,
    ) -> io::Result<u64> {
        let mut cells = Cells::new(self.package.part(part)?, &self.strings, &self.formats)?;
        let (mut row, mut memory) = (Gathered::default(), Reservation::new(PURPOSE));
        while let Some((position, text)) = cells.next()? {
            let (at, column) = (position.row, position.column as usize);
            if text.is_empty() || column >= MAX_COLUMNS {
                continue;
            } else if at < row.at || at >= MAX_ROWS {
                return Err(unreadable("its rows are out of order"));
            } else if at > row.at {
                if at / CHECK_ROWS > row.at / CHECK_ROWS {
                    self.strings.memory.check()?;
                }
                memory.grow_to(ROW_COST * row.cells.iter().map(|cell| cell.len() as u64).sum::<u64>())?;
                if !row.pass_on(at, visit) {
                    return Ok(at.into());
                }
            }
            row.from_above.extend(merged.get(&position).map(|&last| (column, (last, text.clone()))));
            set(&mut row.cells, column, text);
        }
        let last = row.at;
        row.pass_on(last, visit);
        Ok(u64::from(last) + 1)
    }
}

#[derive(Default)]
struct Gathered {
    at: u32,
    cells: Vec<Cow<'static, str>>,
    /// By column, a merged cell's last row and its text, which stands for each of its rows.
    from_above: HashMap<usize, (u32, String)>,
}

impl Gathered {
    /// Visits this row, and becomes the one at `next`.
    fn pass_on(&mut self, next: u32, visit: &mut dyn FnMut(Row<'_>) -> bool) -> bool {
        let (line, text) = (u64::from(self.at) + 1, self.cells.join(","));
        let is_wanted = visit(Row { line, text: &text, cells: Ok(&self.cells), is_unended: false });
        self.at = next;
        self.cells.clear();
        self.from_above.retain(|_, (last, _)| *last >= next);
        self.from_above.iter().for_each(|(&column, (_, text))| set(&mut self.cells, column, text.clone()));
        is_wanted
    }
}

fn set(cells: &mut Vec<Cow<'static, str>>, column: usize, text: String) {
    cells.resize(cells.len().max(column + 1), Cow::Borrowed(""));
    cells[column] = text.into();
}

fn unreadable(why: impl ToString) -> io::Error {
    invalid(format_args!("it is not a sound .xlsx workbook: {}", why.to_string().escape_debug()))
}
