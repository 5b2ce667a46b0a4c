//! PDBI: a request ends in NUL, and a reply in NUL or a newline.

use super::Kind;
use crate::matchers;
use crate::support::{Wire, pdbi};

pub const EPAP: Kind =
    Kind { name: "epap-pdbi", listener: "epap_pdbi", send, receive: pdbi::read_reply, matcher: &matchers::PDBI };
pub const UDR: Kind = Kind { name: "udr-pdbi", listener: "udr_pdbi", ..EPAP };

fn send(wire: &mut Wire, request: &str) {
    // A transcript wraps long requests, and on the wire a newline would end one.
    wire.write(&pdbi::frame(&[request.replace('\n', " ")]));
}
