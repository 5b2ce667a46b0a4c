//! The layers under SOAP. An input is read both as an HTTP stream of envelopes, and as an XML document by itself.

#![no_main]

use dialbook_frontends::codecs::http::{Decoder, Event, Request};
use dialbook_frontends::codecs::soap::{Envelope, Wrapping, asks_for_wsdl};
use dialbook_frontends::codecs::xml::{self, Document, Element, Writer};
use dialbook_frontends::protocols::udr;
use dialbook_fuzz::{assert_well_formed, however_it_arrives};

const MAX_BODY_BYTES: usize = 2000;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    however_it_arrives(bytes, read_http);
    if let Ok(text) = xml::decode(bytes) {
        read_xml(&text);
    }
});

/// `100 Continue` is left out, as it is not sent for a body that has arrived already.
fn read_http(pieces: &mut dyn Iterator<Item = &[u8]>) -> Vec<String> {
    let (mut decoder, mut input, mut events) = (Decoder::new(MAX_BODY_BYTES), Vec::new(), Vec::new());
    for piece in pieces {
        input.extend_from_slice(piece);
        while let Some(event) = decoder.next(&input) {
            match event {
                Event::Continue => {}
                Event::Rejected(rejection) => {
                    rejection.write(&mut Vec::new());
                    events.push(format!("{rejection:?}"));
                }
                Event::Request(request) => events.push(open(&request)),
            }
        }
        decoder.compact(&mut input);
    }
    events
}

fn open(request: &Request<'_>) -> String {
    let call = Envelope::open(request, |envelope| {
        Ok(format!("{:?}", (udr::soap::unwrap(envelope)?, udr::soap::credentials(envelope))))
    });
    let call = call.map_err(|fault| {
        let mut reply = Vec::new();
        fault.reply(Wrapping::default(), request.responder, &mut reply);
        let body = reply.windows(4).position(|end| end == b"\r\n\r\n").map(|head| &reply[head + 4..]);
        body.into_iter().filter(|body| !body.is_empty()).for_each(assert_well_formed);
    });
    let Request { method, path, query, host, soap_action, charset, body, responder } = request;
    let head = (method, path, query, host, soap_action, charset, responder, asks_for_wsdl(request));
    format!("{head:?} {call:?} {}", String::from_utf8_lossy(body))
}

fn read_xml(text: &str) {
    let (usual, general) = (Document::parse(text), xml::parse_without_shortcut(text));
    match (usual, general) {
        (Ok(usual), Ok(general)) => assert_same(usual.root(), general.root()),
        (usual, general) => assert_eq!(usual.err(), general.err()),
    }
    let mut written = Vec::new();
    Writer::new(&mut written).start("a").attribute("b", text).text(text).cdata(text).end("a");
    assert_well_formed(&written);
}

fn assert_same(one: Element<'_>, other: Element<'_>) {
    assert_eq!(
        (one.qualified_name(), one.namespace(), one.text(), one.source(), one.children().count()),
        (other.qualified_name(), other.namespace(), other.text(), other.source(), other.children().count()),
    );
    assert!(one.attributes().eq(other.attributes()), "the attributes of {}", one.source());
    one.children().zip(other.children()).for_each(|(one, other)| assert_same(one, other));
}
