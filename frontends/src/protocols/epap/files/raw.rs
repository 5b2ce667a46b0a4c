//! The `epap-raw` export: six sections of delimited lines, for other programs to read.
//!
//! Every value is digits, letters and hyphens, so none needs quoting.

use std::io;

use dialbook_domain::Number;
use dialbook_domain::portability::{DigitAction, Fields, Lists, Route, Row, RowKind, SubscriberType};
use dialbook_engine::Store;

use super::{EXPORT_ORDER, for_each_row};
use crate::bulk::{Delimiter, Output};
use crate::codecs::pdbi::{Text, Value};
use crate::protocols::epap::keywords::Keyword;

const IMSIS_OF_AN_IMEI: usize = 8;

pub fn export(store: &Store, Delimiter(delimiter): Delimiter, output: &mut Output) -> io::Result<()> {
    for kind in EXPORT_ORDER {
        output.line(|out| heading(kind).write_to(out))?;
        for_each_row(store, kind, |row| {
            output.line(|out| {
                Columns { out, delimiter }.row(&row);
                out.pop();
            })
        })?;
    }
    Ok(())
}

fn heading(kind: RowKind) -> &'static str {
    match kind {
        RowKind::Entity => "# Network entities",
        RowKind::Imsi => "# IMSIs",
        RowKind::Dn => "# DNs",
        RowKind::Block => "# DN blocks",
        RowKind::Imei => "# IMEIs",
        RowKind::ImeiBlock => "# IMEI blocks",
    }
}

/// Ends each value with the delimiter.
struct Columns<'a> {
    out: &'a mut Vec<u8>,
    delimiter: u8,
}

impl Columns<'_> {
    fn row(&mut self, row: &Row) {
        match row {
            Row::Entity(key, data) => self.number(Some(key.id)).initial(Some(key.kind)).route(data.0.as_ref()),
            Row::Imsi(imsi, record) => self.number(Some(*imsi)).number(Some(record.sp)),
            Row::Dn(dn, record) => self.number(Some(*dn)).number(record.imsi).fields(&record.fields),
            Row::Block(span, block) => {
                self.put(Some(span.first())).put(Some(span.last())).fields(&block.fields);
                self.initial(Some(block.split).filter(|split| !split))
            }
            Row::Imei(imei, record) => {
                self.number(Some(*imei)).put(Some(record.svn)).lists(record.lists);
                (0..IMSIS_OF_AN_IMEI).fold(self, |columns, at| columns.number(record.imsis.get(at).copied()))
            }
            Row::ImeiBlock(span, lists) => self.put(Some(span.first())).put(Some(span.last())).lists(*lists),
        };
    }

    fn route(&mut self, route: Option<&Route>) -> &mut Self {
        let action = |action| match action {
            DigitAction::Replace => b'r',
            DigitAction::Prefix => b'p',
            DigitAction::Insert => b'i',
            numbered => b'0' + numbered as u8,
        };
        self.initial(route.map(|it| it.pc.kind())).put(route.map(|it| Text(&it.pc)));
        self.put(route.and_then(|it| it.gc).map(|gc| gc.letters()).as_ref().map(|letters| &letters[..]));
        self.initial(route.map(|it| it.ri)).put(route.and_then(|it| it.ssn)).initial(route.map(|it| it.ccgt));
        self.put(route.and_then(|it| it.ntt)).put(route.and_then(|it| it.nnai)).put(route.and_then(|it| it.nnp));
        self.letter(route.and_then(|it| it.da).map(action)).number(route.and_then(|it| it.srfimsi))
    }

    fn fields(&mut self, fields: &Fields) -> &mut Self {
        let Fields { pt, sp, rn, vms, grn, asd, st, nsdn, cgbl, cdbl, lsblset } = *fields;
        self.put(pt).number(sp).number(rn).number(vms).number(grn).number(asd);
        self.initial(Some(st).filter(|&st| st != SubscriberType::default())).number(nsdn);
        self.initial(cgbl.then_some(true)).initial(cdbl.then_some(true)).put(lsblset)
    }

    fn lists(&mut self, Lists { allow, gray, block }: Lists) -> &mut Self {
        self.initial(Some(allow)).initial(Some(gray)).initial(Some(block))
    }

    fn number(&mut self, number: Option<impl Number>) -> &mut Self {
        self.put(number.map(Number::digits))
    }

    fn initial(&mut self, keyword: Option<impl Keyword>) -> &mut Self {
        self.letter(keyword.map(|keyword| keyword.word().as_bytes()[0].to_ascii_lowercase()))
    }

    fn letter(&mut self, letter: Option<u8>) -> &mut Self {
        self.put(Some(letter.as_slice()))
    }

    fn put(&mut self, value: Option<impl Value>) -> &mut Self {
        value.into_iter().for_each(|value| value.write_to(self.out));
        self.out.push(self.delimiter);
        self
    }
}
