//! The text of replies.

use dialbook_domain::portability::{PackedFields, Row, RowKind};
use dialbook_domain::{Dn, Number};

use super::error::{Code, RequestError};
use super::formatted::FormattedFields;
use super::keywords::Detail;
use super::prefixes::Prefixes;
use super::rows;
use crate::codecs::pdbi::{Iid, Items, ReplyHead, write_reply};
use crate::session;

pub const REPLY: &str = "rsp (";

/// A connection's choices of how its replies look.
#[derive(Clone, Copy)]
pub struct Style {
    pub end: u8,
    pub segment_bytes: usize,
    pub prefixes: Prefixes,
}

pub struct Replies<'a> {
    pub style: &'a Style,
    pub out: &'a mut session::Replies<ReplyHead>,
}

impl Replies<'_> {
    /// It counts as the request's reply unless more segments follow, or it is unsolicited.
    #[inline(always)]
    pub fn message(&mut self, opening: &'static str, iid: Iid, code: Code, data: impl FnOnce(&mut Items<'_>)) {
        let head = ReplyHead { opening, iid, end: self.style.end, reason_prefix: "" };
        if code == Code::PartialSuccess || opening != REPLY {
            return self.out.message(|out| head.write(code as u16, out, data));
        }
        self.out.pdbi_reply(head, code as u16, data);
    }

    #[inline(always)]
    pub fn success(&mut self, iid: Iid, data: impl FnOnce(&mut Items<'_>)) {
        self.message(REPLY, iid, Code::Success, data);
    }

    pub fn done(&mut self, iid: Iid) {
        self.success(iid, |_| ());
    }

    #[inline(always)]
    pub fn committed(&mut self, iid: Iid, level: u64) {
        self.out.tally.committed(Some(level));
        self.success(
            iid,
            #[inline(always)]
            |data| _ = data.value("dblevel ").append(level),
        );
    }

    pub fn failure(&mut self, iid: Iid, failure: RequestError) {
        let prefixes = self.style.prefixes;
        self.message(REPLY, iid, failure.code(), |data| failure.write_data(data, prefixes));
    }

    pub fn count(&mut self, iid: Iid, kind: RowKind, count: u64) {
        self.success(iid, |data| _ = data.list("counts", |it| _ = it.item(rows::labels(kind).1, count)));
    }

    /// The same text as [`row`](Self::row) gives, with no record decoded.
    #[inline(always)]
    pub fn packed_dn(&mut self, iid: Iid, dn: Dn, fields: PackedFields, detail: Detail) {
        if detail != Detail::All {
            return self.row(iid, &fields.row_of(dn), detail);
        }
        let prefixes = self.style.prefixes;
        self.success(
            iid,
            #[inline(always)]
            |data| {
                data.value("segment 1, dns (dn (id ").append(prefixes.dn.shorten(dn.digits()));
                data.append(FormattedFields(fields, prefixes)).append("))");
            },
        );
    }

    /// Any one row fits the smallest segment.
    pub fn row(&mut self, iid: Iid, row: &Row, detail: Detail) {
        if detail == Detail::Count {
            return self.count(iid, row.kind(), 1);
        }
        let prefixes = self.style.prefixes;
        self.success(iid, |data| {
            data.value("segment 1").list(rows::labels(row.kind()).0, |list| rows::row(list, row, detail, prefixes));
        });
    }
}

/// Packs the rows of one answer into segments.
pub struct Segments {
    iid: Iid,
    kind: RowKind,
    detail: Detail,
    number: u64,
    /// The rows of the segment that is being filled.
    rows: Vec<u8>,
    room: usize,
}

impl Segments {
    pub fn new(iid: Iid, kind: RowKind, detail: Detail) -> Self {
        Self { iid, kind, detail, number: 0, rows: Vec::new(), room: 0 }
    }

    pub fn push(&mut self, row: &Row, replies: &mut Replies<'_>) {
        const COMMA: &[u8] = b", ";
        let full = self.rows.len();
        self.rows.extend_from_slice(COMMA);
        rows::row(&mut Items::new(&mut self.rows), row, self.detail, replies.style.prefixes);
        if self.rows.len() > self.room {
            if self.number > 0 {
                replies.message(REPLY, self.iid, Code::PartialSuccess, |data| self.write_data(full, data));
            }
            self.rows.drain(..full + COMMA.len());
            self.number += 1;
            self.room = replies.style.segment_bytes - self.overhead();
        }
    }

    /// False if there was no row, and so no reply.
    pub fn finish(self, replies: &mut Replies<'_>) -> bool {
        if self.number > 0 {
            replies.success(self.iid, |data| self.write_data(self.rows.len(), data));
        }
        self.number > 0
    }

    fn overhead(&self) -> usize {
        let mut empty = Vec::new();
        write_reply(&mut empty, REPLY, self.iid, Code::PartialSuccess as u16, 0, |data| self.write_data(0, data));
        empty.len()
    }

    fn write_data(&self, length: usize, data: &mut Items<'_>) {
        data.item("segment", self.number).list(rows::labels(self.kind).0, |it| _ = it.value(&self.rows[..length]));
    }
}
