//! A client of UDR's SOAP interface.

use std::net::SocketAddr;

use roxmltree::Document;

use super::{Wire, http, soap};

/// An envelope whose call has this content, which must be escaped already.
pub fn envelope(header: &str, content: &str) -> String {
    let call = format!("<ns1:processTransaction>{content}</ns1:processTransaction>");
    soap::envelope(r#"xmlns:ns1="http://www.oracle.com/udr/""#, header, &call)
}

/// A request as a CDATA section, with its own CDATA marks disguised in UDR's way.
pub fn cdata(request: &str) -> String {
    format!("<![CDATA[{}]]>", request.replace("<![CDATA[", "&lt;![CDATA[").replace("]]>", "]]&gt;"))
}

/// The document inside `<message error="0">`, or else the element in the envelope's body.
#[track_caller]
pub fn answer(envelope: &str) -> String {
    let content = soap::content(envelope);
    if !content.starts_with(r#"<message error="0""#) {
        return content;
    }
    let text_of = |xml: &str| Document::parse(xml).unwrap().root_element().text().unwrap_or_default().trim().to_owned();
    match text_of(&content) {
        section if section.starts_with("<![CDATA[") => text_of(&format!("<text>{section}</text>")),
        document => document,
    }
}

/// The code of the first `<res>`.
#[track_caller]
pub fn code(answer: &str) -> u32 {
    let document = Document::parse(answer).unwrap();
    let result = document.descendants().find(|node| node.has_tag_name("res"));
    let Some(code) = result.and_then(|res| res.attribute("error")?.parse().ok()) else { panic!("no code in {answer}") };
    code
}

/// An `<expr>` for each name and value.
pub fn expressions(fields: &[(&str, &str)]) -> String {
    fields.iter().map(|(name, value)| format!(r#"<expr><attr name="{name}"/><value val="{value}"/></expr>"#)).collect()
}

/// A request about a subscriber, with no echo. Either list may be empty.
pub fn request(name: &str, set: &[(&str, &str)], keys: &[(&str, &str)]) -> String {
    let part = |tag, fields: &[_]| match fields {
        [] => String::new(),
        _ => format!("<{tag}>{}</{tag}>", expressions(fields)),
    };
    format!(
        r#"<req name="{name}" resonly="y"><ent name="Subscriber"/>{}{}</req>"#,
        part("set", set),
        part("where", keys)
    )
}

pub fn operation(name: &str, parameters: &[(&str, &str)]) -> String {
    format!(r#"<req name="operation" resonly="y"><oper name="{name}">{}</oper></req>"#, expressions(parameters))
}

pub struct Client {
    pub wire: Wire,
}

impl Client {
    #[track_caller]
    pub fn connect(address: SocketAddr) -> Self {
        Self { wire: Wire::open(address) }
    }

    /// Sends any bytes, and reads one reply.
    #[track_caller]
    pub fn exchange(&mut self, bytes: &[u8]) -> http::Response {
        self.wire.write(bytes);
        self.receive()
    }

    #[track_caller]
    pub fn receive(&mut self) -> http::Response {
        http::read_response(&mut self.wire).expect("a reply before the connection ends")
    }

    /// Sends a `<req>` or a `<tx>`, and returns the [`answer`].
    #[track_caller]
    pub fn ask(&mut self, request: &str) -> String {
        answer(&self.exchange(&http::post("/", "", &envelope("", &cdata(request)))).body)
    }

    /// Asks, and checks that the request succeeded.
    #[track_caller]
    pub fn ok(&mut self, request: &str) -> String {
        let answer = self.ask(request);
        assert_eq!(code(&answer), 0, "{request} got {answer}");
        answer
    }
}
