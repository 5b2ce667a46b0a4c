//! Cutting a stream of bytes into requests.

use super::chunks::Chunks;
use super::head::{Framing, Head};
use super::{MAX_HEAD_BYTES, Method, Rejection, Responder};

/// A buffer that one large request has grown is cut back to this.
const KEPT_BYTES: usize = 64 << 10;
/// Up to here a head is looked at whenever it grows, so that what is not HTTP is rejected at once.
const SHORT_HEAD_BYTES: usize = 256;

#[derive(Debug, PartialEq, Eq)]
pub struct Request<'a> {
    pub method: Method,
    pub path: &'a str,
    /// What follows the `?`. This, the host, the action and the charset are empty if the request has none.
    pub query: &'a str,
    pub host: &'a str,
    /// Without its quotes.
    pub soap_action: &'a str,
    /// That of `Content-Type`.
    pub charset: &'a str,
    pub body: &'a [u8],
    pub responder: Responder,
}

/// Each calls for one reply, and the replies must go out in the same order.
#[derive(Debug, PartialEq, Eq)]
pub enum Event<'a> {
    Request(Request<'a>),
    /// The client holds back a body until it gets [`CONTINUE`](super::CONTINUE).
    Continue,
    /// The stream cannot be followed any further.
    Rejected(Rejection),
}

pub struct Decoder {
    max_body_bytes: usize,
    /// How much of the input has been dealt with.
    taken: usize,
    /// How much of an unfinished head has been looked at.
    seen: usize,
    state: State,
    head: Head,
    joined_chunks: Vec<u8>,
}

#[derive(Clone, Copy)]
enum State {
    Head,
    Body { bytes: usize },
    Chunks(Chunks),
    Finished,
}

impl Decoder {
    pub fn new(max_body_bytes: usize) -> Self {
        Self { max_body_bytes, taken: 0, seen: 0, state: State::Head, head: Head::default(), joined_chunks: Vec::new() }
    }

    /// `input` is all that has arrived since the start, less what [`compact`](Self::compact) has dropped.
    pub fn next<'a>(&'a mut self, input: &'a [u8]) -> Option<Event<'a>> {
        let mut rest = &input[self.taken..];
        let progress = self.advance(&mut rest);
        self.taken = input.len() - rest.len();
        match progress {
            Ok(Some(body)) => Some(Event::Request(self.finish_request(body))),
            Ok(None) => std::mem::take(&mut self.head.expects_continue).then_some(Event::Continue),
            Err(rejection) => {
                (self.state, self.head.expects_continue) = (State::Finished, false);
                Some(Event::Rejected(rejection))
            }
        }
    }

    /// Whether there will be no more events, so that the connection is to close after the replies.
    pub fn is_finished(&self) -> bool {
        matches!(self.state, State::Finished)
    }

    /// Drops what has been dealt with, and keeps the start of the next request.
    pub fn compact(&mut self, input: &mut Vec<u8>) {
        input.drain(..std::mem::take(&mut self.taken));
        if let State::Head = self.state {
            self.joined_chunks.clear();
            self.joined_chunks.shrink_to(KEPT_BYTES);
            input.shrink_to(KEPT_BYTES);
        }
    }

    /// The body once the request is whole. That of a chunked request is empty here, and in `joined_chunks` instead.
    fn advance<'a>(&mut self, rest: &mut &'a [u8]) -> Result<Option<&'a [u8]>, Rejection> {
        if matches!(self.state, State::Head) && !rest.is_empty() {
            // A head is parsed from its start each time, so a trickle is looked at again only when it ends a line.
            let seen = std::mem::replace(&mut self.seen, rest.len());
            if seen > SHORT_HEAD_BYTES && rest.len() < MAX_HEAD_BYTES && !rest[seen..].contains(&b'\n') {
                return Ok(None);
            }
            let Some((head_bytes, framing)) = self.head.read(rest)? else { return Ok(None) };
            self.seen = 0;
            *rest = &rest[head_bytes..];
            self.joined_chunks.clear();
            self.state = match framing {
                Framing::Length(bytes) if bytes > self.max_body_bytes => return Err(Rejection::BodyTooLong),
                Framing::Length(bytes) => State::Body { bytes },
                Framing::Chunked => State::Chunks(Chunks::Size),
            };
        }
        match &mut self.state {
            State::Head | State::Finished => Ok(None),
            State::Body { bytes } => Ok(rest.split_off(..*bytes)),
            State::Chunks(chunks) => {
                chunks.read(rest, &mut self.joined_chunks, self.max_body_bytes)?;
                Ok(matches!(chunks, Chunks::Done).then_some(&[]))
            }
        }
    }

    fn finish_request<'a>(&'a mut self, body: &'a [u8]) -> Request<'a> {
        self.head.expects_continue = false;
        self.state = if self.head.responder.is_last { State::Finished } else { State::Head };
        let Head { method, target, host, soap_action, charset, responder, .. } = &self.head;
        let (path, query) = match target.bytes().position(|byte| byte == b'?') {
            Some(mark) => (&target[..mark], &target[mark + 1..]),
            None => (&target[..], ""),
        };
        let body = if body.is_empty() { &self.joined_chunks } else { body };
        Request { method: *method, path, query, host, soap_action, charset, body, responder: *responder }
    }
}
