//! The replies that a session has written, and that are not queued yet.

use std::ops::Range;

use dialbook_engine::Unwritable;

use crate::base::Dependency;
use crate::telemetry::meter::RequestTally;

/// What is kept of a request while its reply waits for the disk.
pub trait Fallback: 'static {
    /// Appends the error that takes the place of the reply, which is withdrawn.
    fn encode(&self, why: Unwritable, out: &mut Vec<u8>);
}

/// A reply's result, for the metrics and the command log.
#[derive(Clone, Copy)]
pub struct ReplyCode {
    pub number: u32,
    pub is_success: bool,
}

/// Zero is the only success.
impl From<u32> for ReplyCode {
    #[inline]
    fn from(number: u32) -> Self {
        Self { number, is_success: number == 0 }
    }
}

/// A message that shows data that is not durable yet.
pub(super) struct Tentative<F> {
    pub bytes: Range<usize>,
    /// Without one, nothing takes its place.
    pub fallback: Option<F>,
}

pub struct Replies<F> {
    pub tally: RequestTally,
    pub(super) bytes: Vec<u8>,
    pub(super) tentative: Vec<Tentative<F>>,
    /// The highest dependency of the tentative messages.
    pub(super) dependency: Option<Dependency>,
    /// Whether what is written now is tentative. Most reads are not, and then nothing has to be kept of them.
    pub(super) is_tentative: bool,
    /// The number of the write transaction whose begin reply is among the tentative messages.
    pub(super) begins: Option<u64>,
    last_start: usize,
}

impl<F> Default for Replies<F> {
    fn default() -> Self {
        Self {
            tally: RequestTally::default(),
            bytes: Vec::new(),
            tentative: Vec::new(),
            dependency: None,
            is_tentative: false,
            begins: None,
            last_start: 0,
        }
    }
}

impl<F> Replies<F> {
    /// The last message in reply to a request. `fallback` is called only if it may yet be withdrawn.
    #[inline(always)]
    pub fn reply(
        &mut self,
        code: impl Into<ReplyCode>,
        write: impl FnOnce(&mut Vec<u8>),
        fallback: impl FnOnce() -> F,
    ) {
        let ReplyCode { number, is_success } = code.into();
        self.tally.answered_as(number, is_success);
        self.write(write, || Some(fallback()));
    }

    /// Any other message: an early part of a reply, or an unsolicited one.
    #[inline]
    pub fn message(&mut self, write: impl FnOnce(&mut Vec<u8>)) {
        self.write(write, || None);
    }

    /// The error for input that is not a request. It shows no data and so is never withdrawn.
    pub fn protocol_error(&mut self, code: u32, write: impl FnOnce(&mut Vec<u8>)) {
        self.tally.answered(code);
        self.last_start = self.bytes.len();
        write(&mut self.bytes);
    }

    /// A message that shows no data, and so is never withdrawn.
    pub fn verbatim(&mut self, message: &[u8]) {
        self.bytes.extend_from_slice(message);
    }

    /// Gives the command log the text of the last reply, if it wants that. `text` is shown the reply's bytes.
    #[inline]
    pub fn log_reply(&mut self, text: impl FnOnce(&[u8]) -> &[u8]) {
        self.tally.replied(|| text(&self.bytes[self.last_start..]));
    }

    #[inline(always)]
    fn write(&mut self, write: impl FnOnce(&mut Vec<u8>), fallback: impl FnOnce() -> Option<F>) {
        self.last_start = self.bytes.len();
        write(&mut self.bytes);
        if self.is_tentative {
            self.tentative.push(Tentative { bytes: self.last_start..self.bytes.len(), fallback: fallback() });
        }
    }

    #[cfg(test)]
    pub fn written(&self) -> &[u8] {
        &self.bytes
    }
}
