//! A shortcut for the XML that programs mostly send: printable ASCII, with only elements, attributes, text and CDATA.
//!
//! On a short request, a general tokeniser costs more than the database does. This reads such a request in one pass,
//! and gives up at anything else, sound or not. So it decides no error, and the full parser stays the authority.

use std::borrow::Cow;

use super::tree::{Document, Node};
use super::{DECLARATION, MAX_ATTRIBUTES, MAX_DEPTH, MAX_ELEMENTS};
use crate::base::scan::{self, Bytes, Matches};

const SPACE: u8 = 1;
const NAME_START: u8 = 2;
const NAME: u8 = 4;
const TEXT: u8 = 8;
/// The bytes of a name but the colon.
const PREFIX: u8 = 16;

/// What each byte may be part of.
const CLASSES: [u8; 256] = {
    let (mut classes, mut byte) = ([0; 256], 0u8);
    while byte.is_ascii() {
        classes[byte as usize] = match byte {
            b'a'..=b'z' | b'A'..=b'Z' | b'_' => NAME_START | PREFIX | NAME | TEXT,
            b'0'..=b'9' | b'-' | b'.' => PREFIX | NAME | TEXT,
            b':' => NAME | TEXT,
            b' ' | b'\t' | b'\n' => SPACE | TEXT,
            // XML normalises it in text.
            b'\r' => SPACE,
            b'<' | b'&' | b']' => 0,
            b'!'..=b'~' => TEXT,
            _ => 0,
        };
        byte += 1;
    }
    classes
};

/// XML normalises the white space in a value, except for spaces.
#[inline(always)]
fn ends_value(bytes: Bytes) -> Matches {
    !bytes.is_between(b' ', b'~') | bytes.is(b'"') | bytes.is(b'\'') | bytes.is(b'<') | bytes.is(b'&')
}

#[inline(always)]
fn ends_section(bytes: Bytes) -> Matches {
    bytes.is(b']') | !(bytes.is_between(b' ', b'~') | bytes.is_between(b'\t', b'\n'))
}

/// The text of a CDATA section with these bytes inside, if they are plain and so stand for themselves.
#[inline]
pub fn plain_section(inside: &[u8]) -> Option<&str> {
    if scan::contains(inside, ends_section) { None } else { str::from_utf8(inside).ok() }
}

pub fn parse(source: &str) -> Option<Document<'_>> {
    let mut document = Document::empty(source);
    let mut reader = Reader { source, at: 0 };
    reader.skip(DECLARATION);
    // The innermost element that is open, while `depth` is not 0.
    let (mut current, mut depth) = (0, 0);
    loop {
        reader.skip_space();
        // An element without children has been closed with its text.
        if document.nodes.len() > current + 1 && reader.skip("</").is_some() {
            current = reader.close(&mut document, current)?;
            depth -= 1;
        } else {
            let index = document.nodes.len();
            (depth < MAX_DEPTH && index < MAX_ELEMENTS).then_some(())?;
            reader.open(&mut document, current)?;
            if reader.skip("/>").is_some() {
                document.nodes[index].span.end = reader.at;
            } else {
                reader.skip(">")?;
                if let Some(text) = reader.text() {
                    document.nodes[index].text = text;
                    reader.close(&mut document, index)?;
                } else {
                    (current, depth) = (index, depth + 1);
                }
            }
        }
        if depth == 0 {
            reader.skip_space();
            return (reader.at == source.len()).then_some(document);
        }
    }
}

/// It is apart from the document and all its methods are inlined, so that it stays in registers.
#[derive(Clone, Copy)]
struct Reader<'source> {
    source: &'source str,
    at: usize,
}

impl<'source> Reader<'source> {
    /// A start tag, up to its `>` or `/>`.
    #[inline(always)]
    fn open(&mut self, document: &mut Document<'source>, parent: usize) -> Option<()> {
        let (start, first_attribute) = (self.at, document.attributes.len());
        self.skip("<")?;
        let mut name = self.is_at(NAME_START).then(|| self.run(PREFIX))?;
        let mut local_name = name;
        if self.skip(":").is_some() {
            local_name = self.run(NAME);
            name = &self.source[start + 1..self.at];
        }
        while self.skip_space() && self.is_at(NAME_START) {
            self.attribute(document, first_attribute)?;
        }
        let (attributes, end) = (first_attribute..document.attributes.len(), document.nodes.len() + 1);
        let text = Cow::Borrowed("");
        document.nodes.push(Node {
            qualified_name: name,
            local_name,
            text,
            parent,
            end,
            attributes,
            span: start..start,
        });
        Some(())
    }

    /// What follows the `</` of an end tag. Returns the element's parent.
    #[inline(always)]
    fn close(&mut self, document: &mut Document<'source>, index: usize) -> Option<usize> {
        let end = document.nodes.len();
        let node = &mut document.nodes[index];
        self.skip(node.qualified_name)?;
        self.skip(">")?;
        (node.end, node.span.end) = (end, self.at);
        Some(node.parent)
    }

    /// An element's text and the `</` after it. Takes nothing if anything else comes, such as a child.
    #[inline(always)]
    fn text(&mut self) -> Option<Cow<'source, str>> {
        let mut ahead = *self;
        let mut text = Cow::Borrowed(ahead.run(TEXT));
        if ahead.skip("<![CDATA[").is_some() {
            text += ahead.section()?;
            text += ahead.run(TEXT);
        }
        ahead.skip("</")?;
        *self = ahead;
        Some(text)
    }

    /// The inside of a CDATA section, which is how UDR's requests travel. It ends at its first `]`, or is not plain.
    #[inline(always)]
    fn section(&mut self) -> Option<&'source str> {
        let inside = self.take(scan::length_before(self.rest(), ends_section));
        self.skip("]]>").map(|()| inside)
    }

    #[inline(always)]
    fn attribute(&mut self, document: &mut Document<'source>, first: usize) -> Option<()> {
        let name = self.run(NAME);
        let quote = if self.skip("=\"").is_some() { b'"' } else { self.skip("='").map(|()| b'\'')? };
        let value = self.take(scan::length_before(self.rest(), ends_value));
        let earlier = &document.attributes[first..];
        let is_sound = self.rest().first() == Some(&quote)
            && earlier.len() < MAX_ATTRIBUTES
            && earlier.iter().all(|&(other, _)| other != name);
        self.at += 1;
        is_sound.then(|| document.attributes.push((name, Cow::Borrowed(value))))
    }

    /// Returns whether there was any.
    #[inline(always)]
    fn skip_space(&mut self) -> bool {
        let start = self.at;
        while self.is_at(SPACE) {
            self.at += 1;
        }
        self.at > start
    }

    /// Takes all the bytes of a class that come next.
    #[inline(always)]
    fn run(&mut self, class: u8) -> &'source str {
        let rest = self.rest();
        self.take(rest.iter().position(|&byte| CLASSES[usize::from(byte)] & class == 0).unwrap_or(rest.len()))
    }

    #[inline(always)]
    fn take(&mut self, length: usize) -> &'source str {
        self.at += length;
        &self.source[self.at - length..self.at]
    }

    #[inline(always)]
    fn skip(&mut self, expected: &str) -> Option<()> {
        self.rest().starts_with(expected.as_bytes()).then(|| self.at += expected.len())
    }

    #[inline(always)]
    fn is_at(&self, class: u8) -> bool {
        self.source.as_bytes().get(self.at).is_some_and(|&byte| CLASSES[usize::from(byte)] & class != 0)
    }

    #[inline(always)]
    fn rest(&self) -> &'source [u8] {
        &self.source.as_bytes()[self.at..]
    }
}
