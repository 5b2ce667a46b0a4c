//! Writes XML with no padding. Text and attribute values are escaped, so they stay text whatever they hold.

use crate::base::scan::{self, Bytes, Matches};

pub const DECLARATION: &str = r#"<?xml version="1.0" encoding="UTF-8"?>"#;

/// Where a text stands, which decides what is escaped in it.
const IN_TEXT: u8 = 1;
const IN_ATTRIBUTE: u8 = IN_TEXT | 2;
const IN_CDATA: u8 = 4;

const REPLACEMENT: &str = "\u{FFFD}";

/// Appends UTF-8 to a buffer. Names are trusted: one that a user chose must have passed [`is_name`](super::is_name).
///
/// ```
/// # use dialbook_frontends::codecs::xml::Writer;
/// let mut out = Vec::new();
/// Writer::new(&mut out).start("row").number("id", 7).leaf("rv", "R&D").start("rv").end("rv").end("row");
/// assert_eq!(out, br#"<row id="7"><rv>R&amp;D</rv><rv/></row>"#);
/// ```
pub struct Writer<'out> {
    out: &'out mut Vec<u8>,
    /// Whether the last start tag still lacks its `>`, and so can take attributes.
    in_tag: bool,
}

impl<'out> Writer<'out> {
    pub fn new(out: &'out mut Vec<u8>) -> Self {
        Self { out, in_tag: false }
    }

    #[inline(always)]
    pub fn start(&mut self, name: &str) -> &mut Self {
        self.raw("<").put(name).in_tag = true;
        self
    }

    /// Adds to the element just started.
    #[inline(always)]
    pub fn attribute(&mut self, name: &str, value: &str) -> &mut Self {
        debug_assert!(self.in_tag, "attribute {name} follows content");
        self.put(" ").put(name).put("=\"").put_escaped::<IN_ATTRIBUTE>(value.as_bytes()).put("\"")
    }

    /// Adds an attribute whose value is an integer.
    #[inline(always)]
    pub fn number(&mut self, name: &str, value: impl itoa::Integer) -> &mut Self {
        debug_assert!(self.in_tag, "attribute {name} follows content");
        self.put(" ").put(name).put("=\"").put(itoa::Buffer::new().format(value)).put("\"")
    }

    /// Gives `<name/>` if no content was written, not even an empty text.
    #[inline(always)]
    pub fn end(&mut self, name: &str) -> &mut Self {
        if std::mem::take(&mut self.in_tag) { self.put("/>") } else { self.put("</").put(name).put(">") }
    }

    /// Quotes are left as they are.
    #[inline]
    pub fn text(&mut self, text: &str) -> &mut Self {
        self.raw("").put_escaped::<IN_TEXT>(text.as_bytes())
    }

    /// An element that holds only text.
    #[inline]
    pub fn leaf(&mut self, name: &str, text: &str) -> &mut Self {
        self.start(name).text(text).end(name)
    }

    /// A CDATA section, split wherever the text would end it.
    pub fn cdata(&mut self, text: &str) -> &mut Self {
        self.raw("<![CDATA[").put_escaped::<IN_CDATA>(text.as_bytes()).put("]]>")
    }

    /// A CDATA section with the document that `write` writes after its declaration.
    #[inline]
    pub fn document_in_cdata(&mut self, write: impl FnOnce(&mut Writer<'_>)) -> &mut Self {
        let start = self.raw("<![CDATA[").put(DECLARATION).out.len();
        write(&mut Writer::new(self.out));
        if scan::contains(&self.out[start..], may_be_escaped::<IN_CDATA>) {
            let document = self.out.split_off(start);
            self.put_escaped::<IN_CDATA>(&document);
        }
        self.put("]]>")
    }

    /// Text that is what another writer has written, and so is UTF-8.
    pub fn document_as_text(&mut self, document: &[u8]) -> &mut Self {
        self.raw("").put_escaped::<IN_TEXT>(document)
    }

    /// Text that is a CDATA section with what another writer has written. The marks are escaped too.
    pub fn cdata_as_text(&mut self, document: &[u8]) -> &mut Self {
        self.raw("&lt;![CDATA[").put_escaped::<{ IN_CDATA | IN_TEXT }>(document).put("]]&gt;")
    }

    /// Markup that is known to be well formed, such as an [`Element::source`](super::Element::source).
    #[inline(always)]
    pub fn raw(&mut self, markup: &str) -> &mut Self {
        if std::mem::take(&mut self.in_tag) {
            self.out.push(b'>');
        }
        self.put(markup)
    }

    #[inline(always)]
    fn put(&mut self, text: &str) -> &mut Self {
        self.out.extend_from_slice(text.as_bytes());
        self
    }

    /// A character that XML cannot carry, stored through another protocol, becomes U+FFFD.
    #[inline(always)]
    fn put_escaped<const PLACE: u8>(&mut self, text: &[u8]) -> &mut Self {
        if scan::contains(text, may_be_escaped::<PLACE>) {
            escape::<PLACE>(text, self.out);
        } else {
            self.out.extend_from_slice(text);
        }
        self
    }
}

#[inline(never)]
fn escape<const PLACE: u8>(text: &[u8], out: &mut Vec<u8>) {
    let (in_text, in_attribute, in_cdata) = (PLACE & IN_TEXT != 0, PLACE == IN_ATTRIBUTE, PLACE & IN_CDATA != 0);
    let mut written = 0;
    for at in scan::positions(text, may_be_escaped::<PLACE>) {
        // The last replacement may have taken this byte with it.
        let Some(plain_bytes) = at.checked_sub(written) else { continue };
        scan::append_start(out, &text[written..], plain_bytes);
        let mut replace = |bytes: usize, replacement: &str| {
            out.extend_from_slice(replacement.as_bytes());
            at + bytes
        };
        written = match text[at..] {
            [b'<', ..] if in_text => replace(1, "&lt;"),
            [b'>', ..] if in_text => replace(1, "&gt;"),
            [b'&', ..] if in_text => replace(1, "&amp;"),
            [b'"', ..] if in_attribute => replace(1, "&quot;"),
            // A reader would turn a plain one into a line feed, and the next two into spaces.
            [b'\r', ..] if in_text => replace(1, "&#13;"),
            [b'\t', ..] if in_attribute => replace(1, "&#9;"),
            [b'\n', ..] if in_attribute => replace(1, "&#10;"),
            [b']', b']', b'>', ..] if in_cdata && in_text => replace(3, "]]]]&gt;&lt;![CDATA[&gt;"),
            [b']', b']', b'>', ..] if in_cdata => replace(3, "]]]]><![CDATA[>"),
            [0..=8 | 0xB | 0xC | 0xE..=0x1F, ..] => replace(1, REPLACEMENT),
            // U+FFFE and U+FFFF.
            [0xEF, 0xBF, 0xBE | 0xBF, ..] => replace(3, REPLACEMENT),
            _ => at,
        };
    }
    out.extend_from_slice(&text[written..]);
}

/// The bytes with which anything starts that [`escape`] replaces.
#[inline(always)]
fn may_be_escaped<const PLACE: u8>(bytes: Bytes) -> Matches {
    let mut matches = bytes.is_between(0, 0x1F) | bytes.is(0xEF);
    if PLACE & IN_TEXT != 0 {
        matches = matches | bytes.is(b'<') | bytes.is(b'>') | bytes.is(b'&');
    }
    if PLACE == IN_ATTRIBUTE {
        matches = matches | bytes.is(b'"');
    }
    if PLACE & IN_CDATA != 0 {
        matches = matches | bytes.is(b']');
    }
    matches
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::super::is_character;
    use super::*;

    fn written(write: impl FnOnce(&mut Writer<'_>)) -> String {
        let mut out = Vec::new();
        write(&mut Writer::new(&mut out));
        String::from_utf8(out).unwrap()
    }

    fn plainly_escaped(text: &str) -> String {
        text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('\r', "&#13;")
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 1000, rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn one_pass_escapes_as_plain_replacements_do(
            text in r#"(\]\]>|\]|[<>&"'\x00-\x20é\u{FFFC}-\u{FFFF}\u{F000}]|[a-z]{0,40}){0,12}"#,
        ) {
            let legal = text.replace(|c| !is_character(c), REPLACEMENT);
            let cdata = |before: &str| format!("<![CDATA[{before}{}]]>", legal.replace("]]>", "]]]]><![CDATA[>"));
            let value = plainly_escaped(&legal).replace('"', "&quot;").replace('\t', "&#9;").replace('\n', "&#10;");
            assert_eq!(written(|xml| _ = xml.text(&text)), plainly_escaped(&legal));
            assert_eq!(written(|xml| _ = xml.start("a").attribute("b", &text)), format!("<a b=\"{value}\""));
            assert_eq!(written(|xml| _ = xml.cdata(&text)), cdata(""));
            assert_eq!(written(|xml| _ = xml.cdata_as_text(text.as_bytes())), plainly_escaped(&cdata("")));
            assert_eq!(written(|xml| _ = xml.document_in_cdata(|xml| _ = xml.raw(&text))), cdata(DECLARATION));
        }
    }
}
