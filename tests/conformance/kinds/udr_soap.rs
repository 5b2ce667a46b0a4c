//! UDR's SOAP, with each way in which clients wrap a request.

use super::Kind;
use crate::matchers;
use crate::support::{Wire, http, soap, udr};

pub const RAW: Kind = Kind { name: "udr-soap-raw", listener: "udr_soap", send, receive, matcher: &matchers::XML };
pub const CDATA: Kind =
    Kind { name: "udr-soap", send: |wire, request| send(wire, &udr::envelope("", &udr::cdata(request))), ..RAW };
pub const ESCAPED: Kind = Kind {
    name: "udr-soap-escaped",
    send: |wire, request| send(wire, &udr::envelope("", &soap::escape(request))),
    ..RAW
};

fn send(wire: &mut Wire, envelope: &str) {
    wire.write(&http::post("/", "", envelope));
}

fn receive(wire: &mut Wire) -> Option<String> {
    http::read_response(wire).map(|response| udr::answer(&response.body))
}
