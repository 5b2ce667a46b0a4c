//! Writing an answer.

use super::Transport;
use super::query::{CLASS_IN, Edns, HEADER_BYTES, Query, kind};

/// What fits in any IPv6 packet without fragments.
const MAX_DATAGRAM_BYTES: u16 = 1232;
const PLAIN_DATAGRAM_BYTES: u16 = 512;

/// In the header's third byte.
pub const IS_ANSWER: u8 = 0x80;
pub const OPCODE: u8 = 0x78;
const IS_AUTHORITATIVE: u8 = 0x04;
const IS_TRUNCATED: u8 = 0x02;
const WANTS_RECURSION: u8 = 0x01;
/// In its fourth.
const CHECKING_DISABLED: u8 = 0x10;

const OPT_BYTES: usize = 11;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Status {
    Success = 0,
    Malformed = 1,
    ServerFailure = 2,
    NoSuchName = 3,
    NotImplemented = 4,
    Refused = 5,
    BadVersion = 16,
}

/// Each is the place of its count's low byte.
#[derive(Clone, Copy)]
pub enum Section {
    Answer = 7,
    Authority = 9,
}

/// An answer under way. It keeps its buffer from one query to the next.
#[derive(Default)]
pub struct Answer {
    bytes: Vec<u8>,
    question_end: usize,
    limit_bytes: usize,
    edns: Option<Edns>,
    status: Option<Status>,
}

impl Answer {
    /// Empty if nothing is to be sent.
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    pub fn clear(&mut self) {
        self.bytes.clear();
        self.status = None;
    }

    /// Repeats the header of the query, and its question if it has one.
    #[inline]
    pub fn start(&mut self, header: &[u8; HEADER_BYTES], query: Option<&Query<'_>>, transport: Transport) {
        let flags = [IS_ANSWER | header[2] & (OPCODE | WANTS_RECURSION), header[3] & CHECKING_DISABLED];
        self.bytes.clear();
        self.bytes.extend([header[0], header[1], flags[0], flags[1], 0, query.is_some().into(), 0, 0, 0, 0, 0, 0]);
        self.bytes.extend_from_slice(query.map_or(&[], |query| query.question));
        (self.question_end, self.edns) = (self.bytes.len(), query.and_then(|query| query.edns));
        let payload = self.edns.map_or(0, |edns| edns.payload_bytes).clamp(PLAIN_DATAGRAM_BYTES, MAX_DATAGRAM_BYTES);
        self.limit_bytes = if transport == Transport::Udp { payload } else { u16::MAX }.into();
    }

    /// Takes back all that followed [`start`](Self::start).
    #[inline]
    pub fn restart(&mut self) {
        self.bytes.truncate(self.question_end);
        self.bytes[2] &= !(IS_AUTHORITATIVE | IS_TRUNCATED);
        self.bytes[3] &= CHECKING_DISABLED;
        self.bytes[6..HEADER_BYTES].fill(0);
    }

    /// Adds a record whose owner is the question's name less its first `skipped_bytes`.
    #[inline]
    pub fn record(
        &mut self,
        section: Section,
        skipped_bytes: u8,
        kind: u16,
        ttl_s: u32,
        data: impl FnOnce(&mut Vec<u8>),
    ) {
        let pointer = 0xc000 | (HEADER_BYTES as u16 + u16::from(skipped_bytes));
        let words = [pointer, kind, CLASS_IN, (ttl_s >> 16) as u16, ttl_s as u16, 0];
        self.bytes.extend_from_slice(words.map(u16::to_be_bytes).as_flattened());
        let start = self.bytes.len();
        data(&mut self.bytes);
        let length = (self.bytes.len() - start) as u16;
        self.bytes[start - 2..start].copy_from_slice(&length.to_be_bytes());
        self.bytes[section as usize] += 1;
    }

    /// Whether the question was answered. A negative answer counts, and a dropped query does not.
    #[inline]
    pub fn is_success(&self) -> bool {
        matches!(self.status, Some(Status::Success | Status::NoSuchName))
    }

    pub fn has_records(&self) -> bool {
        self.bytes.len() > self.question_end
    }

    /// Ends an authoritative answer.
    #[inline]
    pub fn finish_with_authority(&mut self, status: Status) {
        self.finish(status);
        self.bytes[2] |= IS_AUTHORITATIVE;
    }

    /// One that is too long loses all its records, as a part of a set is of no use.
    #[inline]
    pub fn finish(&mut self, status: Status) {
        if self.bytes.len() + self.edns.map_or(0, |_| OPT_BYTES) > self.limit_bytes {
            self.restart();
            self.bytes[2] |= IS_TRUNCATED;
        }
        self.status = Some(status);
        self.bytes[3] |= status as u8 & 0xf;
        if let Some(edns) = self.edns {
            let words = [kind::OPT, MAX_DATAGRAM_BYTES, status as u16 >> 4 << 8, u16::from(edns.wants_dnssec) << 15, 0];
            self.bytes.push(0);
            self.bytes.extend_from_slice(words.map(u16::to_be_bytes).as_flattened());
            self.bytes[HEADER_BYTES - 1] = 1;
        }
    }

    /// A server failure for the same query.
    pub fn as_failure(&self) -> Self {
        let mut failure = Self { bytes: self.bytes[..self.question_end].to_vec(), ..*self };
        failure.restart();
        failure.finish(Status::ServerFailure);
        failure
    }
}
