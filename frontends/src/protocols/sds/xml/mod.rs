//! The XML interface.

mod framing;
mod reply;
pub(super) mod request;

use framing::{Framer, MAX_MESSAGE_BYTES, PREFIX_BYTES, TooLong};

use super::codes::Code;
use super::message::{Answer, Body, Message};
use super::wire::{Incoming, Wire};
use crate::admission::Client;
use crate::codecs::xml::Writer;
use crate::transport::ListenerKind;

pub struct Xml(Framer);

impl Wire for Xml {
    type Ticket = ();

    const LISTENER: ListenerKind = ListenerKind::provisioning("sds_xml", 5875);
    const DEFAULTS: &str = include_str!("defaults.toml");
    const EXPECTS_CLIENTS: bool = true;

    fn new(_: Client) -> Self {
        Self(Framer::default())
    }

    #[inline]
    fn next(&mut self, input: &[u8]) -> Option<Incoming<()>> {
        let parse = |text| request::parse(text).read_from(|| text);
        Some(Incoming::Message(self.0.next(input)?.map_or_else(too_long, parse), ()))
    }

    fn compact(&mut self, input: &mut Vec<u8>) -> bool {
        self.0.compact(input);
        true
    }

    #[inline]
    fn reply(out: &mut Vec<u8>, (): (), message: &Message, answer: &Answer) {
        framing::frame(out, |out| reply::write(&mut Writer::new(out), message, answer));
    }

    fn text_of(reply: &[u8]) -> &[u8] {
        &reply[PREFIX_BYTES..]
    }
}

fn too_long(TooLong { bytes }: TooLong) -> Message {
    let why = format!("The length before the message says {bytes} bytes, and the most is {MAX_MESSAGE_BYTES}");
    Message::new(None, Body::Unintelligible(Code::InvalidXml.because(why)))
}
