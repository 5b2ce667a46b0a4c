//! The cells of a sheet, each as the text that it stands for.

use std::collections::HashMap;
use std::io::{self, Read};

use super::formats::{DATE, NumberFormat};
use super::strings::{self, SharedStrings};
use super::xml::{Element, Tag, Xml};
use super::{MAX_COLUMNS, unreadable};
use crate::admission::overload::Reservation;

/// The memory for a merged area, in a map that is growing.
const AREA_BYTES: usize = 48;

/// Both count from 0.
#[derive(Clone, Copy, Debug, Default, Hash, PartialEq, Eq)]
pub struct Position {
    pub row: u32,
    pub column: u32,
}

impl Position {
    /// Of a name such as `B7`.
    fn named(name: &str) -> io::Result<Self> {
        let (letters, digits) = name.split_at(name.bytes().take_while(u8::is_ascii_alphabetic).count());
        let add = |sum: u32, letter: u8| sum.checked_mul(26)?.checked_add((letter.to_ascii_uppercase() - b'@').into());
        let column = letters.bytes().try_fold(0, add).and_then(|column| column.checked_sub(1));
        match (row_named(digits), column) {
            (Some(row), Some(column)) => Ok(Self { row, column }),
            _ => Err(unreadable(format_args!("{name:.20} is no cell"))),
        }
    }
}

fn row_named(digits: &str) -> Option<u32> {
    digits.parse::<u32>().ok()?.checked_sub(1)
}

/// The last row that the merged cell at each position reaches down to. `memory` is to be kept as long as they are.
pub fn merged(mut xml: Xml<impl Read>, memory: &mut Reservation) -> io::Result<HashMap<Position, u32>> {
    let mut areas = HashMap::new();
    xml.for_each(Element::DOCUMENT, "mergeCell", |tag| {
        if let Some((first, last)) = tag.attribute("ref")?.as_deref().and_then(|area| area.split_once(':')) {
            let (one, other) = (Position::named(first)?, Position::named(last)?);
            let corner = Position { row: one.row.min(other.row), column: one.column.min(other.column) };
            if one.row != other.row && (corner.column as usize) < MAX_COLUMNS {
                memory.grow(AREA_BYTES)?;
                areas.insert(corner, one.row.max(other.row));
            }
        }
        Ok(())
    })?;
    Ok(areas)
}

/// What a cell's `<v>` holds.
#[derive(Clone, Copy)]
enum Kind {
    Number(NumberFormat),
    SharedString,
    /// Nothing: its text is in `<is>`.
    InlineString,
    /// A formula's result, or an error such as `#N/A`.
    Text,
    Truth,
    Date,
}

pub struct Cells<'a, R> {
    xml: Xml<R>,
    data: Element,
    strings: &'a SharedStrings,
    formats: &'a [NumberFormat],
    /// Those of a row and a cell that don't give their own.
    next_row: u32,
    next_cell: Position,
}

impl<'a, R: Read> Cells<'a, R> {
    pub fn new(mut xml: Xml<R>, strings: &'a SharedStrings, formats: &'a [NumberFormat]) -> io::Result<Self> {
        let data = xml.find(Element::DOCUMENT, "sheetData")?.ok_or_else(|| unreadable("the sheet has no cells"))?;
        Ok(Self { xml, data, strings, formats, next_row: 0, next_cell: Position::default() })
    }

    pub fn next(&mut self) -> io::Result<Option<(Position, String)>> {
        let Self { xml, data, formats, next_row, next_cell, .. } = self;
        let mut enter = |tag: Tag<'_>| match tag.name() {
            "row" => {
                let row = tag.attribute("r")?.map_or(Some(*next_row), |name| row_named(&name));
                *next_cell = Position { row: row.ok_or_else(|| unreadable("a row has a bad number"))?, column: 0 };
                *next_row = next_cell.row.saturating_add(1);
                Ok(None)
            }
            "c" => {
                let position = tag.attribute("r")?.map_or(Ok(*next_cell), |name| Position::named(&name))?;
                next_cell.column = position.column.saturating_add(1);
                Ok(Some((position, tag.element, kind_of(&tag, formats)?)))
            }
            _ => Ok(None),
        };
        while let Some(entered) = xml.next(*data, &mut enter)? {
            if let Some((position, cell, kind)) = entered {
                return Ok(Some((position, self.text(cell, kind)?)));
            }
        }
        Ok(None)
    }

    /// A formula counts as its stored result.
    fn text(&mut self, cell: Element, kind: Kind) -> io::Result<String> {
        let mut text = String::new();
        while let Some((is_value, is_string, child)) =
            self.xml.next(cell, |tag| Ok((tag.name() == "v", tag.name() == "is", tag.element)))?
        {
            if is_string {
                text = strings::rich_text(&mut self.xml, child)?;
            } else if is_value && !matches!(kind, Kind::InlineString) {
                let value = self.xml.text(child)?;
                text = strings::cut(self.meaning(value, kind)?);
            } else {
                self.xml.skip(child)?;
            }
        }
        Ok(text)
    }

    fn meaning(&self, value: String, kind: Kind) -> io::Result<String> {
        Ok(match (kind, value.trim_ascii()) {
            (_, "") => String::new(),
            (Kind::Number(format), digits) => {
                digits.parse().map_or_else(|_| digits.into(), |number| format.show(number))
            }
            (Kind::SharedString, index) => {
                let found = index.parse().ok().and_then(|index| self.strings.get(index));
                found.ok_or_else(|| unreadable("a cell's shared string is missing"))?.into()
            }
            (Kind::Truth, "0") => "false".into(),
            (Kind::Truth, "1") => "true".into(),
            (Kind::Date, _) => DATE.into(),
            (Kind::Text | Kind::InlineString | Kind::Truth, _) => {
                let mut text = String::new();
                strings::push_unescaped(&mut text, &value);
                text
            }
        })
    }
}

fn kind_of(cell: &Tag<'_>, formats: &[NumberFormat]) -> io::Result<Kind> {
    Ok(match cell.attribute("t")?.as_deref() {
        None | Some("n") => {
            let style = cell.number("s")?;
            let format = formats.get(style.unwrap_or(0) as usize).copied();
            // Only a cell's own style makes it a date.
            Kind::Number(format.filter(|&format| style.is_some() || format != NumberFormat::Date).unwrap_or_default())
        }
        Some("s") => Kind::SharedString,
        Some("inlineStr" | "is") => Kind::InlineString,
        Some("str" | "e") => Kind::Text,
        Some("b") => Kind::Truth,
        Some("d") => Kind::Date,
        Some(other) => return Err(unreadable(format_args!("a cell is of the unknown type {other:.20}"))),
    })
}
