//! The SOAP interface.

mod reply;
mod request;

use super::message::{Answer, Message};
use super::wire::{Incoming, Wire};
use crate::admission::Client;
use crate::codecs::http::{self, Decoder, Responder};
use crate::codecs::soap::{Wrapping, Wsdl, from_body_on};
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
        let call = match WSDL.route(self.decoder.next(input)?, &self.client) {
            Ok(call) => call,
            Err(reply) => return Some(Incoming::Answered(reply)),
        };
        Some(match request::parse(&call) {
            Ok(message) => Incoming::Message(message.read_from(|| from_body_on(call.body)), call.responder),
            Err(fault) => {
                let mut reply = Vec::new();
                fault.reply(Wrapping::default(), call.responder, &mut reply);
                Incoming::Answered(reply)
            }
        })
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
