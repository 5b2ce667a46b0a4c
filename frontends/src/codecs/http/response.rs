//! Writing replies.

use std::io::Write;

use super::date;

pub const CONTINUE: &[u8] = b"HTTP/1.1 100 Continue\r\n\r\n";

/// A code and its phrase.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Status(&'static str);

impl Status {
    pub const OK: Self = Self("200 OK");
    pub const INTERNAL_SERVER_ERROR: Self = Self("500 Internal Server Error");
}

/// All that a reply needs to know of its request.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Responder {
    pub(super) is_last: bool,
    pub(super) is_1_0: bool,
    pub(super) omits_body: bool,
}

impl Responder {
    /// Appends a reply whose body is the XML that `body` appends.
    pub fn write_xml(self, status: Status, out: &mut Vec<u8>, body: impl FnOnce(&mut Vec<u8>)) {
        self.write(status, "text/xml; charset=utf-8", out, body);
    }

    #[inline(always)]
    fn write(self, status: Status, content_type: &str, out: &mut Vec<u8>, body: impl FnOnce(&mut Vec<u8>)) {
        let connection = match self {
            Self { is_last: true, .. } => "\r\nConnection: close",
            Self { is_1_0: true, .. } => "\r\nConnection: keep-alive",
            _ => "",
        };
        for text in ["HTTP/1.1 ", status.0, "\r\nDate: "] {
            out.extend_from_slice(text.as_bytes());
        }
        date::write(date::now(), out);
        for text in [connection, "\r\nContent-Type: ", content_type, "\r\nContent-Length: "] {
            out.extend_from_slice(text.as_bytes());
        }
        write_sized(out, self.omits_body, body);
    }
}

/// Ends a head with the length of the body, and appends that.
#[inline]
fn write_sized(out: &mut Vec<u8>, omits_body: bool, body: impl FnOnce(&mut Vec<u8>)) {
    // Most lengths have three digits, and then the body need not move.
    let length_at = out.len()..out.len() + 3;
    out.extend_from_slice(b"000\r\n\r\n");
    let body_at = out.len();
    body(out);
    let length = out.len() - body_at;
    if omits_body {
        out.truncate(body_at);
    }
    match itoa::Buffer::new().format(length).as_bytes() {
        digits @ [_, _, _] => out[length_at].copy_from_slice(digits),
        digits => drop(out.splice(length_at, digits.iter().copied())),
    }
}

/// Splits one reply that was written here into a head with the length that `new_length` makes of its own, and its body.
pub fn resize(reply: &[u8], new_length: impl FnOnce(usize) -> usize) -> (Vec<u8>, &[u8]) {
    let (head, body) = reply.split_at(reply.len() - body_of(reply).len());
    let length = format!("{}\r\n\r\n", new_length(body.len()));
    ([&head[..length_at(head)], length.as_bytes()].concat(), body)
}

/// The length is the last word of a head.
fn length_at(head: &[u8]) -> usize {
    head.iter().rposition(|&byte| byte == b' ').map_or(0, |space| space + 1)
}

pub fn body_of(reply: &[u8]) -> &[u8] {
    &reply[memchr::memmem::find(reply, b"\r\n\r\n").expect("a reply has a head") + 4..]
}

/// Why a stream of requests cannot be followed any further.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Rejection {
    #[error("this is not an HTTP/1.0 or HTTP/1.1 request")]
    Malformed,
    #[error("the request's headers are too long or too many")]
    HeadTooLong,
    #[error("Content-Length is not one number")]
    BadLength,
    #[error("a POST needs Content-Length or a chunked body")]
    LengthRequired,
    #[error("the chunked body is malformed")]
    BadChunk,
    #[error("the body is too long")]
    BodyTooLong,
    #[error("a compressed body is not supported")]
    Compressed,
}

impl Rejection {
    /// Appends the connection's last reply.
    pub fn write(self, out: &mut Vec<u8>) {
        let status = Status(match self {
            Self::Malformed | Self::BadLength | Self::BadChunk => "400 Bad Request",
            Self::LengthRequired => "411 Length Required",
            Self::BodyTooLong => "413 Content Too Large",
            Self::Compressed => "415 Unsupported Media Type",
            Self::HeadTooLong => "431 Request Header Fields Too Large",
        });
        let explain = |out: &mut Vec<u8>| writeln!(out, "{self}").expect("a vector takes every write");
        Responder { is_last: true, ..Responder::default() }.write(status, "text/plain", out, explain);
    }
}
