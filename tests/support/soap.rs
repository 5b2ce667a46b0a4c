//! SOAP envelopes, read with another parser than the server's.

use roxmltree::{Document, Node};

const NAMESPACE: &str = "http://schemas.xmlsoap.org/soap/envelope/";

/// `namespaces` are attributes for the envelope, and an empty `header` leaves that element out.
pub fn envelope(namespaces: &str, header: &str, body: &str) -> String {
    let header = if header.is_empty() { String::new() } else { format!("<SOAP-ENV:Header>{header}</SOAP-ENV:Header>") };
    format!(
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?><SOAP-ENV:Envelope xmlns:SOAP-ENV=\"{NAMESPACE}\" {namespaces}>\
         {header}<SOAP-ENV:Body>{body}</SOAP-ENV:Body></SOAP-ENV:Envelope>"
    )
}

pub fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}

/// The one element in the body of a reply, as a document of its own, without namespaces.
#[track_caller]
pub fn content(envelope: &str) -> String {
    let document = Document::parse(envelope).unwrap_or_else(|error| panic!("{error}: {envelope}"));
    let body = document.root_element().children().find(|child| child.has_tag_name((NAMESPACE, "Body")));
    match body.iter().flat_map(Node::children).filter(Node::is_element).collect::<Vec<_>>()[..] {
        [element] => unqualified(element),
        _ => panic!("not a SOAP 1.1 envelope with one element in its body: {envelope}"),
    }
}

fn unqualified(node: Node<'_, '_>) -> String {
    if !node.is_element() {
        return escape(node.text().filter(|_| node.is_text()).unwrap_or_default());
    }
    let name = node.tag_name().name();
    let attributes =
        node.attributes().map(|it| format!(" {}=\"{}\"", it.name(), escape(it.value()).replace('"', "&quot;")));
    format!(
        "<{name}{}>{}</{name}>",
        attributes.collect::<String>(),
        node.children().map(unqualified).collect::<String>()
    )
}
