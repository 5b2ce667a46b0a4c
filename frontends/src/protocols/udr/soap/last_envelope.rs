//! A connection's latest envelope, which spares parsing the next.
//!
//! A client's envelopes mostly differ only in the CDATA section that holds the request.

use super::envelope::Contents;
use crate::codecs::http::{Method, Request};
use crate::codecs::soap::Wrapping;
use crate::codecs::xml;

/// An envelope with more than this around its request is not kept.
const MAX_BYTES: usize = 2048;

#[derive(Default)]
pub struct LastEnvelope {
    /// The bytes before the request, through the section's opening mark. Empty until one is kept.
    before: Vec<u8>,
    after: Vec<u8>,
    charset: String,
    wrapping: Wrapping,
    credentials: Option<(String, String)>,
}

impl LastEnvelope {
    /// What parsing would give, if the request has this envelope around a plain section.
    #[inline]
    pub fn contents<'a>(&'a self, request: &Request<'a>) -> Option<Contents<'a>> {
        if self.before.is_empty() || request.method != Method::Post || request.charset != self.charset {
            return None;
        }
        let inside = request.body.strip_prefix(&self.before[..])?.strip_suffix(&self.after[..])?;
        let credentials = self.credentials.as_ref().map(|(name, password)| (&name[..], &password[..]));
        Some(Contents { text: xml::plain_section(inside)?, wrapping: self.wrapping, credentials })
    }

    /// Keeps the envelope that these contents were parsed from, if their text is one section of it, unchanged.
    pub fn keep(&mut self, request: &Request<'_>, Contents { text, wrapping, credentials }: Contents<'_>) {
        let Some(start) = text.as_bytes().first().and_then(|first| request.body.element_offset(first)) else { return };
        let (before, after) = (&request.body[..start], &request.body[start + text.len()..]);
        if before.ends_with(b"<![CDATA[") && after.starts_with(b"]]>") && before.len() + after.len() <= MAX_BYTES {
            before.clone_into(&mut self.before);
            after.clone_into(&mut self.after);
            request.charset.clone_into(&mut self.charset);
            self.wrapping = wrapping;
            self.credentials = credentials.map(|(name, password)| (name.to_owned(), password.to_owned()));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::envelope;
    use super::*;
    use crate::codecs::http::Responder;
    use crate::codecs::soap::Envelope;

    fn body(password: &str, call: &str) -> String {
        format!(
            "<s:Envelope xmlns:s='http://schemas.xmlsoap.org/soap/envelope/'><s:Header><UserName>crm</UserName>\
            <Passwd>{password}</Passwd></s:Header><s:Body><processTransaction xmlns='http://www.oracle.com/udr/'>\
            {call}</processTransaction></s:Body></s:Envelope>"
        )
    }

    fn post(body: &str) -> Request<'_> {
        let (method, body, responder) = (Method::Post, body.as_bytes(), Responder::default());
        Request { method, path: "/", query: "", host: "", soap_action: "", charset: "", body, responder }
    }

    fn after(call: &str) -> LastEnvelope {
        let (mut last, body) = (LastEnvelope::default(), body("plum", call));
        let request = post(&body);
        let kept = Envelope::open(&request, |it| envelope::unwrap(it).map(|contents| last.keep(&request, contents)));
        assert!(kept.is_ok());
        last
    }

    #[test]
    fn only_the_same_envelope_around_a_plain_section_is_recognised() {
        let (last, same) = (after("<![CDATA[<a/>]]>"), body("plum", "<![CDATA[<other/>]]>"));
        let contents = last.contents(&post(&same)).unwrap();
        assert_eq!((contents.text, contents.credentials), ("<other/>", Some(("crm", "plum"))));
        assert!(contents.wrapping.has_header);

        assert!(last.contents(&Request { method: Method::Other, ..post(&same) }).is_none());
        assert!(last.contents(&Request { charset: "utf-7", ..post(&same) }).is_none());
        assert!(last.contents(&post(&body("pear", "<![CDATA[<a/>]]>"))).is_none());
        for call in ["<![CDATA[a]]><![CDATA[b]]>", "<![CDATA[a\r\nb]]>", "<![CDATA[\u{1}]]>", "<![CDATA[a]]>b"] {
            assert!(last.contents(&post(&body("plum", call))).is_none(), "{call}");
        }
    }

    #[test]
    fn an_envelope_whose_text_is_not_one_section_is_not_kept() {
        for call in ["", "a", "&lt;a/>", "a<![CDATA[b]]>", "<![CDATA[a]]><![CDATA[b]]>", "<![CDATA[]]>"] {
            assert!(after(call).contents(&post(&body("plum", call))).is_none(), "{call}");
        }
    }
}
