//! Exports: a section for each type of data, between two comments that say when and at what level.

use std::io;

use dialbook_domain::routing::{self, Row};
use dialbook_engine::{Handle, Store};

use super::sections::{self, SECTIONS, Section};
use super::{csv, xml};
use crate::bulk::{Options, Output};

pub const CSV: Style = Style { comment: ("# ", ",,"), header: |section| Some(section.csv_header), row: csv::write };
pub const XML: Style =
    Style { comment: ("<!-- ", " -->"), header: |section| section.xml_header, row: |out, _, row| xml::write(out, row) };

pub struct Style {
    /// What comes before one, and after.
    comment: (&'static str, &'static str),
    /// `None` leaves the section out.
    header: fn(&Section) -> Option<&'static str>,
    row: fn(out: &mut Vec<u8>, delimiter: u8, &Row<'_>),
}

impl Style {
    pub fn write(&self, store: &Store, engine: &Handle, options: &Options, output: &mut Output) -> io::Result<()> {
        let mode = if options.blocking { "blocking" } else { "realtime" };
        self.comment(output, &format!("{mode}, db level={}, start time=", store.level()))?;
        let (wanted, delimiter) = (sections::kind_of(options.data_type), options.delimiter.unwrap_or_default().0);
        for section in SECTIONS.iter().filter(|section| wanted.is_none_or(|kind| kind == section.kind)) {
            let Some(header) = (self.header)(section) else { continue };
            output.line(|out| out.extend_from_slice(header.as_bytes()))?;
            routing::rows(store, section.kind)
                .try_for_each(|row| output.line(|out| (self.row)(out, delimiter, &row)))?;
        }
        match options.blocking {
            true => self.comment(output, "finish time="),
            false => self.comment(output, &format!("db level={},finish time=", engine.durable_level())),
        }
    }

    /// Ends `text` with the time in UTC.
    fn comment(&self, output: &mut Output, text: &str) -> io::Result<()> {
        let ((opening, closing), now) = (self.comment, jiff::Timestamp::now().strftime("%Y%m%d%H%M%S"));
        output.line(|out| out.extend_from_slice(format!("{opening}{text}{now}{closing}").as_bytes()))
    }
}
