//! Serving a service's description, with the address at which the client reached it.

use std::net::SocketAddr;

use crate::admission::Client;
use crate::codecs::http::{CONTINUE, Event, Method, Request, Status};
use crate::codecs::xml::Writer;

/// Where a description has its service's scheme, host and port.
const ORIGIN: &str = "{origin}";

pub fn asks_for_wsdl(request: &Request<'_>) -> bool {
    request.method == Method::Get && request.query.trim_end_matches('=').eq_ignore_ascii_case("wsdl")
}

/// A description, with `{origin}` at the start of each address.
#[derive(Clone, Copy)]
pub struct Wsdl(pub &'static str);

impl Wsdl {
    /// Passes a call on. Any other HTTP event is answered here, and the error is that reply.
    #[inline]
    pub fn route<'a>(&self, event: Event<'a>, client: &Client) -> Result<Request<'a>, Vec<u8>> {
        let mut reply = Vec::new();
        match event {
            Event::Request(call) if !asks_for_wsdl(&call) => return Ok(call),
            Event::Request(get) => self.reply(&get, client.local, client.is_tls, &mut reply),
            Event::Continue => reply.extend_from_slice(CONTINUE),
            Event::Rejected(rejection) => rejection.write(&mut reply),
        }
        Err(reply)
    }

    /// Appends a whole HTTP reply. `local` is the connection's own end, for a request that names no usable host.
    pub fn reply(self, request: &Request<'_>, local: SocketAddr, is_tls: bool, out: &mut Vec<u8>) {
        let scheme = if is_tls { "https" } else { "http" };
        let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b".-_:[]".contains(&byte);
        let origin = match request.host {
            host if !host.is_empty() && host.bytes().all(is_plain) => format!("{scheme}://{host}"),
            _ => format!("{scheme}://{local}"),
        };
        request.responder.write_xml(Status::OK, out, |out| _ = Writer::new(out).raw(&self.0.replace(ORIGIN, &origin)));
    }
}
