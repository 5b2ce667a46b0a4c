//! Rows of cells, from delimited text or from a workbook. The formats interpret the cells.

mod text;
mod workbook;

use std::borrow::Cow;
use std::io::{self, Read, Seek};

use super::delimited::BadQuote;
use workbook::Workbook;

/// How many of these cells name a column, or 0 if they are no header.
pub type HeaderScore = fn(&[Cow<'_, str>]) -> usize;

/// Of the files that spreadsheets save, in lower case.
pub const EXTENSIONS: [&str; 5] = ["csv", "tsv", "xlsx", "xlsm", "xls"];
/// A header must be within this many lines of the top.
pub const MAX_TITLE_LINES: u64 = 100;

pub struct Row<'a> {
    /// Counted from 1. A row of text may go on over further lines.
    pub line: u64,
    /// For a log to show.
    pub text: &'a str,
    pub cells: Result<&'a [Cow<'a, str>], BadQuote>,
    /// It is the last, and has no line end.
    pub is_unended: bool,
}

pub enum Sheet<R> {
    Text(R, HeaderScore),
    /// With the sheet's index.
    Workbook(Box<Workbook<R>>, usize),
}

impl<R: Read + Seek> Sheet<R> {
    /// Of a workbook, it is the sheet called `name`, or else the only visible one that has a header.
    pub fn open(mut source: R, name: Option<&str>, score: HeaderScore) -> io::Result<Self> {
        match (is_workbook(&mut source)?, name) {
            (false, None) => Ok(Self::Text(source, score)),
            (false, Some(_)) => Err(invalid("it is no workbook, so it has no sheets to choose from")),
            (true, _) => {
                let mut workbook = Box::new(Workbook::open(source)?);
                let sheet = match name {
                    Some(name) => workbook.named(name)?,
                    None => workbook.only_table(score)?,
                };
                Ok(Self::Workbook(workbook, sheet))
            }
        }
    }

    /// Visits the rows from the top until `visit` returns false, and returns the number of lines gone through.
    pub fn read(&mut self, visit: &mut dyn FnMut(Row<'_>) -> bool) -> io::Result<u64> {
        match self {
            Self::Text(source, score) => source.rewind().and_then(|()| text::read(source, *score, visit)),
            Self::Workbook(workbook, sheet) => workbook.read(*sheet, visit),
        }
    }
}

/// By its content, since people rename files.
pub fn is_workbook(source: &mut (impl Read + Seek)) -> io::Result<bool> {
    let mut start = Vec::new();
    source.rewind()?;
    source.take(4).read_to_end(&mut start)?;
    source.rewind()?;
    match &start[..] {
        b"\xd0\xcf\x11\xe0" => Err(invalid("it is an .xls workbook, or one with a password: save it as a plain .xlsx")),
        start => Ok(start == b"PK\x03\x04"),
    }
}

/// A permanent error: retrying the same file cannot help.
pub fn invalid(why: impl ToString) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, why.to_string())
}
