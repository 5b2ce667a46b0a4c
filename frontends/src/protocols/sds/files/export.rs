//! Exports: a section for each type of data, between two remarks that say when and at what level.

use std::io;

use dialbook_domain::routing::{
    Row, {self},
};
use dialbook_engine::{Handle, Store};

use super::sections::{DataType, SECTIONS, Section};
use super::{csv, xml};
use crate::bulk::{Options, Output};

pub fn export_csv(store: &Store, engine: &Handle, options: &Options, output: &mut Output) -> io::Result<()> {
    let delimiter = options.delimiter.unwrap_or_default().0;
    let spelling = Spelling {
        remark: ("# ", ",,"),
        header: |section| Some(section.csv_header),
        row: &|out, row| csv::write(out, delimiter, row),
    };
    spelling.export(store, engine, options, output)
}

pub fn export_xml(store: &Store, engine: &Handle, options: &Options, output: &mut Output) -> io::Result<()> {
    let spelling = Spelling { remark: ("<!-- ", " -->"), header: |section| section.xml_header, row: &xml::write };
    spelling.export(store, engine, options, output)
}

struct Spelling<'a> {
    /// What comes before one, and after.
    remark: (&'static str, &'static str),
    /// `None` leaves the section out.
    header: fn(&Section) -> Option<&'static str>,
    row: &'a dyn Fn(&mut Vec<u8>, &Row<'_>),
}

impl Spelling<'_> {
    fn export(&self, store: &Store, engine: &Handle, options: &Options, output: &mut Output) -> io::Result<()> {
        let mode = if options.blocking { "blocking" } else { "realtime" };
        self.remark(output, &format!("{mode}, db level={}, start time=", store.level()))?;
        let DataType(wanted) = options.data_type.unwrap_or_default();
        for section in SECTIONS.iter().filter(|section| wanted.is_none_or(|kind| kind == section.kind)) {
            let Some(header) = (self.header)(section) else { continue };
            output.line(|out| out.extend_from_slice(header.as_bytes()))?;
            routing::rows(store, section.kind).try_for_each(|row| output.line(|out| (self.row)(out, &row)))?;
        }
        match options.blocking {
            true => self.remark(output, "finish time="),
            false => self.remark(output, &format!("db level={},finish time=", engine.durable_level())),
        }
    }

    /// Ends `text` with the time in UTC.
    fn remark(&self, output: &mut Output, text: &str) -> io::Result<()> {
        let ((opening, closing), now) = (self.remark, jiff::Timestamp::now().strftime("%Y%m%d%H%M%S"));
        output.line(|out| out.extend_from_slice(format!("{opening}{text}{now}{closing}").as_bytes()))
    }
}
