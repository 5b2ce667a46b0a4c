//! The `processTransaction` around a request, and the `message` around its answer.

use std::mem;

use dialbook_domain::subscribers::{SubscriberError, TransactionError};
use dialbook_engine::{Executed, Unwritable};

use super::batch::Step;
use crate::codecs::http::{self, Responder};
use crate::codecs::soap::{Envelope, Fault, Wrapping, Wsdl};
use crate::codecs::udr_codes::Code;
use crate::codecs::xml::Writer;
use crate::protocols::udr::{Answer, Style};
use crate::session::{Fallback, Replies};

pub const WSDL: Wsdl = Wsdl(include_str!("subscribers.wsdl"));

const STANDARD: &str = "http://www.oracle.com/udr/";
const LEGACY: &str = "http://webservice.blueslice.com";
const MESSAGE: &str = "ns1:message";
/// A buffer that one large answer has grown is cut back to this.
const KEPT_BYTES: usize = 64 << 10;

/// The `error` of a message whose request cannot be read.
const UNREADABLE: u32 = 20;
/// The `error` of a message whose request was valid, but could not be completed.
const NOT_CARRIED_OUT: &str = "10";
const FAULT_WRAPPING: Wrapping = Wrapping { namespace: Some(STANDARD), has_header: false };

/// What a call needs of its envelope.
#[derive(Clone, Copy, Debug)]
pub struct Contents<'a> {
    /// The `<req>` or `<tx>`, with any white space around it.
    pub text: &'a str,
    /// The envelope that its answer is to have.
    pub wrapping: Wrapping,
    pub credentials: Option<(&'a str, &'a str)>,
}

pub fn unwrap(envelope: Envelope<'_>) -> Result<Contents<'_>, Fault> {
    let call = envelope.call.ok_or_else(|| Fault::new("The Body is empty"))?;
    let called = call.namespace().filter(|_| call.name() == "processTransaction");
    let Some(namespace) = [STANDARD, LEGACY].into_iter().find(|&known| called == Some(known)) else {
        return Err(Fault::new(format!(
            "Method '{}' not implemented: the only one is processTransaction, in {STANDARD} or {LEGACY}",
            call.qualified_name(),
        )));
    };
    let wrapping = Wrapping { namespace: Some(namespace), has_header: envelope.header.is_some() };
    Ok(Contents { text: call.text(), wrapping, credentials: credentials(envelope) })
}

/// The name and the password, exactly as given and in any namespace.
pub fn credentials(envelope: Envelope<'_>) -> Option<(&str, &str)> {
    let header = envelope.header?;
    Some((header.child("UserName")?.text(), header.child("Passwd")?.text()))
}

/// Where an answer goes.
#[derive(Clone, Copy)]
pub struct Caller {
    pub responder: Responder,
    pub wrapping: Wrapping,
}

/// Writes a connection's answers.
#[derive(Default)]
pub struct Encoder {
    pub style: Style,
    pub wraps_in_cdata: bool,
    document: Vec<u8>,
}

/// What is kept of a call whose answer may be withdrawn.
pub struct FallbackReply {
    caller: Caller,
    answer: Answer,
    style: Style,
    wraps_in_cdata: bool,
}

impl Fallback for FallbackReply {
    fn encode(&self, why: Unwritable, out: &mut Vec<u8>) {
        if !matches!(why, Unwritable::Unconfirmed | Unwritable::Unready(_)) {
            return empty_message(self.caller, NOT_CARRIED_OUT, out);
        }
        let mut encoder = Encoder { style: self.style, wraps_in_cdata: self.wraps_in_cdata, ..Encoder::default() };
        self.answer.refuse(why.into(), self.style, &mut encoder.document);
        encoder.wrap_document(self.caller, out);
    }
}

impl Encoder {
    /// It may take `answer`.
    #[inline]
    pub fn reply(
        &mut self,
        caller: Caller,
        answer: &mut Answer,
        executed: &Executed<Step>,
        replies: &mut Replies<FallbackReply>,
    ) {
        let code = self.write_document(answer, executed, replies);
        self.send_document(caller, code, || mem::take(answer), replies);
    }

    /// Accounts for a reply, and leaves the sending to the caller.
    pub fn reply_apart(
        &mut self,
        caller: Caller,
        answer: &Answer,
        executed: &Executed<Step>,
        replies: &mut Replies<FallbackReply>,
    ) -> Vec<u8> {
        let (code, mut reply) = (self.write_document(answer, executed, replies), Vec::new());
        replies.tally.answered(code as u32);
        self.wrap_document(caller, &mut reply);
        reply
    }

    pub fn refuse(&mut self, caller: Caller, answer: Answer, code: Code, replies: &mut Replies<FallbackReply>) {
        self.clear();
        answer.refuse(code, self.style, &mut self.document);
        self.send_document(caller, code, || answer, replies);
    }

    #[inline]
    fn write_document(
        &mut self,
        answer: &Answer,
        executed: &Executed<Step>,
        replies: &mut Replies<FallbackReply>,
    ) -> Code {
        if executed.level.is_some() {
            replies.tally.committed(executed.level);
        }
        self.clear();
        match &executed.result {
            // It was not run, so none of its requests is the one at fault.
            Err(TransactionError { cause: SubscriberError::Unwritable(why @ Unwritable::Unready(_)), .. }) => {
                answer.refuse((*why).into(), self.style, &mut self.document);
            }
            result => answer.write(result, self.style, &mut self.document),
        }
        executed.result.as_ref().map_or_else(|failure| failure.cause.into(), |_| Code::Success)
    }

    #[inline]
    fn send_document(
        &mut self,
        caller: Caller,
        code: Code,
        answer: impl FnOnce() -> Answer,
        replies: &mut Replies<FallbackReply>,
    ) {
        let (style, wraps_in_cdata) = (self.style, self.wraps_in_cdata);
        let fallback = || FallbackReply { caller, answer: answer(), style, wraps_in_cdata };
        replies.reply(code as u32, |out| self.wrap_document(caller, out), fallback);
        replies.tally.replied(|| &self.document);
        self.clear();
    }

    /// The CDATA marks are part of the message's text, and are escaped along with the document.
    #[inline]
    fn wrap_document(&self, caller: Caller, out: &mut Vec<u8>) {
        message(caller, "0", out, |xml| match self.wraps_in_cdata {
            true => _ = xml.cdata_as_text(&self.document),
            false => _ = xml.document_as_text(&self.document),
        });
    }

    #[inline]
    fn clear(&mut self) {
        self.document.clear();
        self.document.shrink_to(KEPT_BYTES);
    }
}

pub fn reply_fault(fault: &Fault, responder: Responder, replies: &mut Replies<FallbackReply>) {
    replies.protocol_error(UNREADABLE, |out| fault.reply(FAULT_WRAPPING, responder, out));
    replies.log_reply(http::body_of);
}

pub fn reply_unreadable(caller: Caller, replies: &mut Replies<FallbackReply>) {
    replies.protocol_error(UNREADABLE, |out| empty_message(caller, &UNREADABLE.to_string(), out));
    replies.log_reply(http::body_of);
}

fn empty_message(caller: Caller, error: &str, out: &mut Vec<u8>) {
    message(caller, error, out, |xml| _ = xml.text(""));
}

#[inline]
fn message(Caller { responder, wrapping }: Caller, error: &str, out: &mut Vec<u8>, text: impl FnOnce(&mut Writer<'_>)) {
    wrapping.reply(responder, out, |xml| {
        text(xml.start(MESSAGE).attribute("error", error));
        xml.end(MESSAGE);
    });
}
