//! Writes XML with no padding. Text and attribute values are escaped, so they stay text whatever they hold.

use super::{find_forbidden, is_character};

pub const DECLARATION: &str = r#"<?xml version="1.0" encoding="UTF-8"?>"#;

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

    #[inline]
    pub fn start(&mut self, name: &str) -> &mut Self {
        self.raw("<").put(name).in_tag = true;
        self
    }

    /// Adds to the element just started.
    pub fn attribute(&mut self, name: &str, value: &str) -> &mut Self {
        debug_assert!(self.in_tag, "attribute {name} follows content");
        self.put(" ").put(name).put("=\"").put_escaped(value, in_attribute).put("\"")
    }

    /// Adds an attribute whose value is an integer.
    #[inline]
    pub fn number(&mut self, name: &str, value: impl itoa::Integer) -> &mut Self {
        debug_assert!(self.in_tag, "attribute {name} follows content");
        self.put(" ").put(name).put("=\"").put(itoa::Buffer::new().format(value)).put("\"")
    }

    /// Gives `<name/>` if no content was written, not even an empty text.
    #[inline]
    pub fn end(&mut self, name: &str) -> &mut Self {
        if std::mem::take(&mut self.in_tag) { self.put("/>") } else { self.put("</").put(name).put(">") }
    }

    /// Quotes are left as they are.
    pub fn text(&mut self, text: &str) -> &mut Self {
        self.raw("").put_escaped(text, in_text)
    }

    /// An element that holds only text.
    pub fn leaf(&mut self, name: &str, text: &str) -> &mut Self {
        self.start(name).text(text).end(name)
    }

    /// A CDATA section, split wherever the text would end it.
    pub fn cdata(&mut self, text: &str) -> &mut Self {
        self.raw("<![CDATA[");
        for (index, piece) in text.split("]]>").enumerate() {
            self.put(if index > 0 { "]]]]><![CDATA[>" } else { "" }).put_escaped(piece, |_| None);
        }
        self.put("]]>")
    }

    /// Markup that is known to be well formed, such as an [`Element::source`](super::Element::source).
    #[inline]
    pub fn raw(&mut self, markup: &str) -> &mut Self {
        if std::mem::take(&mut self.in_tag) {
            self.out.push(b'>');
        }
        self.put(markup)
    }

    #[inline]
    fn put(&mut self, text: &str) -> &mut Self {
        self.out.extend_from_slice(text.as_bytes());
        self
    }

    /// A character that XML cannot carry, stored through another protocol, becomes U+FFFD.
    fn put_escaped(&mut self, text: &str, escape: impl Fn(u8) -> Option<&'static str>) -> &mut Self {
        if find_forbidden(text).is_some() {
            return self.put_escaped(&text.replace(|c| !is_character(c), "\u{FFFD}"), escape);
        }
        let mut written = 0;
        for (index, byte) in text.bytes().enumerate() {
            if let Some(reference) = escape(byte) {
                self.put(&text[written..index]).put(reference);
                written = index + 1;
            }
        }
        self.put(&text[written..])
    }
}

#[inline]
fn in_text(byte: u8) -> Option<&'static str> {
    match byte {
        b'&' => Some("&amp;"),
        b'<' => Some("&lt;"),
        b'>' => Some("&gt;"),
        // A reader would turn a plain one into a line feed.
        b'\r' => Some("&#13;"),
        _ => None,
    }
}

#[inline]
fn in_attribute(byte: u8) -> Option<&'static str> {
    match byte {
        b'"' => Some("&quot;"),
        // A reader would turn plain ones into spaces.
        b'\t' => Some("&#9;"),
        b'\n' => Some("&#10;"),
        _ => in_text(byte),
    }
}
