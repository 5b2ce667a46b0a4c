//! A request's line and headers, reduced to what SOAP needs.

use super::{Rejection, Responder};

pub const MAX_HEAD_BYTES: usize = 16 << 10;
const MAX_HEADERS: usize = 64;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Method {
    /// Or HEAD, which differs only in that its [`Responder`] drops the body.
    Get,
    Post,
    #[default]
    Other,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Framing {
    Length(usize),
    Chunked,
}

/// Outlives the bytes that it was read from, and keeps its buffers from one request to the next.
#[derive(Default)]
pub(super) struct Head {
    pub method: Method,
    pub target: String,
    pub host: String,
    pub soap_action: String,
    pub charset: String,
    pub expects_continue: bool,
    pub responder: Responder,
    /// The bytes that all this was read from, and the framing that they gave.
    source: Vec<u8>,
    framing: Option<Framing>,
}

/// What the headers say about the body and the connection.
#[derive(Default)]
struct Transport {
    length: Option<usize>,
    is_chunked: bool,
    asks_to_close: bool,
    asks_to_keep: bool,
}

impl Head {
    /// The head's length in bytes and how the body is framed, or `None` if more of the head is to come.
    pub fn read(&mut self, input: &[u8]) -> Result<Option<(usize, Framing)>, Rejection> {
        // A client's heads differ only in the body's length, which requests of one kind mostly share.
        if let Some(framing) = self.framing.filter(|_| input.starts_with(&self.source)) {
            return Ok(Some((self.source.len(), framing)));
        }
        self.framing = None;
        let read = self.parse(input)?;
        // The decoder changes `expects_continue`.
        if let Some((length, framing)) = read.filter(|_| !self.expects_continue) {
            input[..length].clone_into(&mut self.source);
            self.framing = Some(framing);
        }
        Ok(read)
    }

    fn parse(&mut self, input: &[u8]) -> Result<Option<(usize, Framing)>, Rejection> {
        let mut headers = [const { std::mem::MaybeUninit::uninit() }; MAX_HEADERS];
        let mut line = httparse::Request::new(&mut []);
        let length = match line.parse_with_uninit_headers(&input[..input.len().min(MAX_HEAD_BYTES)], &mut headers) {
            Ok(httparse::Status::Complete(length)) => length,
            Ok(httparse::Status::Partial) if input.len() < MAX_HEAD_BYTES => return Ok(None),
            Ok(httparse::Status::Partial) | Err(httparse::Error::TooManyHeaders) => return Err(Rejection::HeadTooLong),
            Err(_) => return Err(Rejection::Malformed),
        };
        self.method = match line.method {
            Some("POST") => Method::Post,
            Some("GET" | "HEAD") => Method::Get,
            _ => Method::Other,
        };
        line.path.unwrap_or_default().clone_into(&mut self.target);
        let transport = self.read_headers(line.headers)?;

        let is_1_0 = line.version == Some(0);
        // A proxy in front may have believed the other framing, so nothing after such a request can be trusted.
        let is_ambiguous = transport.is_chunked && transport.length.is_some();
        let is_last = transport.asks_to_close || is_ambiguous || is_1_0 && !transport.asks_to_keep;
        self.responder = Responder { is_last, is_1_0, omits_body: line.method == Some("HEAD") };
        self.expects_continue &= !is_1_0;
        match transport.length {
            _ if transport.is_chunked => Ok(Some((length, Framing::Chunked))),
            None if self.method == Method::Post => Err(Rejection::LengthRequired),
            body_bytes => Ok(Some((length, Framing::Length(body_bytes.unwrap_or(0))))),
        }
    }

    fn read_headers(&mut self, headers: &[httparse::Header<'_>]) -> Result<Transport, Rejection> {
        let mut transport = Transport::default();
        self.host.clear();
        self.soap_action.clear();
        self.charset.clear();
        self.expects_continue = false;
        for header in headers {
            let value = header.value.trim_ascii();
            let is = |name: &str| header.name.eq_ignore_ascii_case(name);
            let says = |word: &str| value.eq_ignore_ascii_case(word.as_bytes());
            let text = || str::from_utf8(value).unwrap_or_default();
            if is("content-length") {
                let length = content_length(value)?;
                if transport.length.replace(length).is_some_and(|earlier| earlier != length) {
                    return Err(Rejection::BadLength);
                }
            } else if is("host") {
                text().clone_into(&mut self.host);
            } else if is("soapaction") {
                text().trim_matches('"').clone_into(&mut self.soap_action);
            } else if is("content-type") {
                String::from_utf8_lossy(charset(value)).as_ref().clone_into(&mut self.charset);
            } else if is("connection") {
                let lists = |word| text().split(',').any(|option| option.trim().eq_ignore_ascii_case(word));
                transport.asks_to_close |= lists("close");
                transport.asks_to_keep |= lists("keep-alive");
            } else if is("expect") {
                self.expects_continue = says("100-continue");
            } else if is("transfer-encoding") && says("chunked") {
                transport.is_chunked = true;
            } else if is("transfer-encoding") && !says("identity") || is("content-encoding") && is_compression(value) {
                return Err(Rejection::Compressed);
            }
        }
        Ok(transport)
    }
}

/// The `charset` parameter of a media type, without its quotes. Empty if there is none.
fn charset(media_type: &[u8]) -> &[u8] {
    // SOAP's `action` parameter is a quoted URI, which may hold a semicolon.
    let (mut is_quoted, mut is_escaped) = (false, false);
    let parameters = media_type.split(|&byte| {
        is_quoted ^= byte == b'"' && !is_escaped;
        is_escaped = byte == b'\\' && is_quoted && !is_escaped;
        byte == b';' && !is_quoted
    });
    for parameter in parameters {
        if let Some(at) = memchr::memchr(b'=', parameter)
            && parameter[..at].trim_ascii().eq_ignore_ascii_case(b"charset")
        {
            return match parameter[at + 1..].trim_ascii() {
                [b'"', name @ .., b'"'] | [b'\'', name @ .., b'\''] => name,
                name => name,
            };
        }
    }
    &[]
}

/// Some clients put a character set in `Content-Encoding`, which does no harm.
fn is_compression(coding: &[u8]) -> bool {
    ["gzip", "x-gzip", "deflate", "compress", "br", "zstd"]
        .iter()
        .any(|name| coding.eq_ignore_ascii_case(name.as_bytes()))
}

fn content_length(value: &[u8]) -> Result<usize, Rejection> {
    if value.is_empty() || !value.iter().all(u8::is_ascii_digit) {
        return Err(Rejection::BadLength);
    }
    Ok(value.iter().fold(0usize, |length, digit| length.saturating_mul(10).saturating_add(usize::from(digit - b'0'))))
}
