//! The SOAP interface.

mod reply;
mod request;

use super::message::{Answer, Message};
use super::wire::{Incoming, Wire};
use crate::admission::Client;
use crate::codecs::http::{self, Decoder, Event, Responder};
use crate::codecs::soap::{Wrapping, Wsdl, asks_for_wsdl, from_body_on};
use crate::transport::ListenerKind;

const WSDL: Wsdl = Wsdl(include_str!("routing.wsdl"));
/// The longest sound request has ten users and eight destinations, so this is mostly room for a toolkit's headers.
const MAX_BODY_BYTES: usize = 1 << 20;

pub struct Soap {
    decoder: Decoder,
    client: Client,
}

impl Wire for Soap {
    type Ticket = Responder;

    const LISTENER: ListenerKind =
        ListenerKind { default_tls_port: 5877, ..ListenerKind::provisioning("sds_soap", 5876) };
    const DEFAULTS: &str = include_str!("defaults.toml");
    const EXPECTS_CLIENTS: bool = false;

    fn new(client: Client) -> Self {
        Self { decoder: Decoder::new(MAX_BODY_BYTES), client }
    }

    fn next(&mut self, input: &[u8]) -> Option<Incoming<Responder>> {
        let mut out = Vec::new();
        match self.decoder.next(input)? {
            Event::Request(get) if asks_for_wsdl(&get) => {
                WSDL.reply(&get, self.client.local, self.client.is_tls, &mut out)
            }
            Event::Request(call) => match request::parse(&call) {
                Ok(message) => {
                    return Some(Incoming::Message(message.read_from(|| from_body_on(call.body)), call.responder));
                }
                Err(fault) => fault.reply(Wrapping::default(), call.responder, &mut out),
            },
            Event::Continue => out.extend_from_slice(http::CONTINUE),
            Event::Rejected(rejection) => rejection.write(&mut out),
        }
        Some(Incoming::Answered(out))
    }

    fn compact(&mut self, input: &mut Vec<u8>) -> bool {
        self.decoder.compact(input);
        !self.decoder.is_finished()
    }

    fn reply(out: &mut Vec<u8>, responder: Responder, message: &Message, answer: &Answer) {
        Wrapping::default().reply(responder, out, |out| reply::write(out, message, answer));
    }

    fn text_of(reply: &[u8]) -> &[u8] {
        http::body_of(reply)
    }
}
