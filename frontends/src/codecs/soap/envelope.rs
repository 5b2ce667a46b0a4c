//! Opening a request's envelope, and wrapping a reply in one.

use super::Fault;
use crate::codecs::http::{Method, Request, Responder, Status};
use crate::codecs::xml::{self, Document, Element, Writer};

const NAMESPACE: &str = "http://schemas.xmlsoap.org/soap/envelope/";

/// Clients that match replies by regular expression count on these prefixes.
const OPENING: &str = concat!(
    r#"<SOAP-ENV:Envelope xmlns:SOAP-ENV="http://schemas.xmlsoap.org/soap/envelope/""#,
    r#" xmlns:SOAP-ENC="http://schemas.xmlsoap.org/soap/encoding/""#,
    r#" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xmlns:xsd="http://www.w3.org/2001/XMLSchema""#,
);
const BODY: &str = "<SOAP-ENV:Body>";
const CLOSING: &str = "</SOAP-ENV:Body></SOAP-ENV:Envelope>";

#[derive(Clone, Copy, Debug)]
pub struct Envelope<'a> {
    pub header: Option<Element<'a>>,
    /// The first element in the body.
    pub call: Option<Element<'a>>,
}

impl Envelope<'_> {
    /// Lends the envelope of a POST to `read`, whatever the path and the media type are.
    pub fn open<T>(request: &Request<'_>, read: impl FnOnce(Envelope<'_>) -> Result<T, Fault>) -> Result<T, Fault> {
        if request.method != Method::Post {
            return Err(Fault::new("A call must be a POST; a GET serves only ?wsdl"));
        }
        let unreadable = |error| Fault::new(format!("The envelope is not acceptable XML: {error}"));
        let text = xml::decode_with_charset(request.body, request.charset).map_err(unreadable)?;
        let document = Document::parse(&text).map_err(unreadable)?;

        let is = |element: &Element<'_>, name| element.name() == name && element.namespace() == Some(NAMESPACE);
        if !is(&document.root(), "Envelope") {
            let reason = format!("The root element is not an Envelope of SOAP 1.1 ({NAMESPACE})");
            let is_envelope = document.root().name() == "Envelope";
            return Err(if is_envelope { Fault::version_mismatch(reason) } else { Fault::new(reason) });
        }
        let part = |name| document.root().children().find(|child| is(child, name));
        let body = part("Body").ok_or_else(|| Fault::new("The envelope has no Body"))?;
        read(Envelope { header: part("Header"), call: body.children().next() })
    }
}

/// How the envelope of a reply looks.
#[derive(Clone, Copy, Debug, Default)]
pub struct Wrapping {
    /// What the prefix `ns1` is bound to.
    pub namespace: Option<&'static str>,
    /// Whether it has an empty header.
    pub has_header: bool,
}

impl Wrapping {
    /// Appends a whole HTTP reply, with what `body` writes as the content of its `Body`.
    pub fn reply(self, responder: Responder, out: &mut Vec<u8>, body: impl FnOnce(&mut Writer<'_>)) {
        responder.write_xml(Status::OK, out, |out| self.wrap(out, BODY, body));
    }

    pub(super) fn wrap(self, out: &mut Vec<u8>, body_tag: &str, body: impl FnOnce(&mut Writer<'_>)) {
        let mut writer = Writer::new(out);
        writer.raw(xml::DECLARATION).raw(OPENING);
        if let Some(namespace) = self.namespace {
            writer.raw(" xmlns:ns1=\"").raw(namespace).raw("\"");
        }
        writer.raw(if self.has_header { "><SOAP-ENV:Header></SOAP-ENV:Header>" } else { ">" }).raw(body_tag);
        body(&mut writer);
        writer.raw(CLOSING);
    }
}

/// What may be logged of an envelope that can't be read. Credentials are in its header, which comes first.
pub fn from_body_on(envelope: &[u8]) -> &[u8] {
    let is_tag = |&at: &usize| at > 0 && matches!(envelope[at - 1], b'<' | b':');
    let name = memchr::memmem::find_iter(envelope, b"Body").find(is_tag);
    name.and_then(|at| memchr::memrchr(b'<', &envelope[..at])).map_or(&[], |start| &envelope[start..])
}
