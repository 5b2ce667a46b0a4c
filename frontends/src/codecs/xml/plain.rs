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

/// What each byte may be part of.
const CLASSES: [u8; 256] = {
    let (mut classes, mut byte) = ([0; 256], 0u8);
    while byte.is_ascii() {
        classes[byte as usize] = match byte {
            b'a'..=b'z' | b'A'..=b'Z' | b'_' => NAME_START | NAME | TEXT,
            b'0'..=b'9' | b'-' | b'.' | b':' => NAME | TEXT,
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

pub fn parse(source: &str) -> Option<Document<'_>> {
    let mut reader = Reader { document: Document::empty(source), at: 0 };
    reader.skip(DECLARATION);
    reader.run(SPACE);
    reader.element(0, 0)?;
    reader.run(SPACE);
    (reader.at == source.len()).then_some(reader.document)
}

struct Reader<'source> {
    document: Document<'source>,
    at: usize,
}

impl<'source> Reader<'source> {
    fn element(&mut self, parent: usize, depth: usize) -> Option<()> {
        let (start, index, first_attribute) = (self.at, self.document.nodes.len(), self.document.attributes.len());
        (depth < MAX_DEPTH && index < MAX_ELEMENTS).then_some(())?;
        self.skip("<")?;
        let name = self.name()?;
        while !self.run(SPACE).is_empty() && self.is_at(NAME_START) {
            self.attribute(first_attribute)?;
        }
        let attributes = first_attribute..self.document.attributes.len();
        self.document.nodes.push(Node {
            name,
            text: Cow::Borrowed(""),
            parent,
            end: 0,
            attributes,
            span: start..start,
        });
        if self.skip("/>").is_none() {
            self.skip(">")?;
            self.content(index, depth)?;
            self.skip(name)?;
            self.skip(">")?;
        }
        let end = self.document.nodes.len();
        let node = &mut self.document.nodes[index];
        (node.end, node.span.end) = (end, self.at);
        Some(())
    }

    /// Text or children but not both, and the `</` after them.
    #[inline]
    fn content(&mut self, index: usize, depth: usize) -> Option<()> {
        let start = self.at;
        let mut text = Cow::Borrowed(self.run(TEXT));
        if self.skip("<![CDATA[").is_some() {
            text += self.section()?;
            text += self.run(TEXT);
        }
        if self.skip("</").is_some() {
            self.document.nodes[index].text = text;
            return Some(());
        }
        self.at = start;
        self.run(SPACE);
        loop {
            self.element(index, depth + 1)?;
            self.run(SPACE);
            if self.skip("</").is_some() {
                return Some(());
            }
        }
    }

    /// The inside of a CDATA section, which is how UDR's requests travel. It ends at its first `]`, or is not plain.
    fn section(&mut self) -> Option<&'source str> {
        let ends = |bytes: Bytes| bytes.is(b']') | !(bytes.is_between(b' ', b'~') | bytes.is_between(b'\t', b'\n'));
        let inside = self.take(scan::length_before(self.rest(), ends));
        self.skip("]]>").map(|()| inside)
    }

    #[inline]
    fn attribute(&mut self, first: usize) -> Option<()> {
        let name = self.name()?;
        let quote = if self.skip("=\"").is_some() { b'"' } else { self.skip("='").map(|()| b'\'')? };
        let value = self.take(scan::length_before(self.rest(), ends_value));
        let earlier = &self.document.attributes[first..];
        let is_sound = self.rest().first() == Some(&quote)
            && earlier.len() < MAX_ATTRIBUTES
            && earlier.iter().all(|&(other, _)| other != name);
        self.at += 1;
        is_sound.then(|| self.document.attributes.push((name, Cow::Borrowed(value))))
    }

    #[inline(always)]
    fn name(&mut self) -> Option<&'source str> {
        if self.is_at(NAME_START) { Some(self.run(NAME)) } else { None }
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
        &self.document.source[self.at - length..self.at]
    }

    #[inline(always)]
    fn skip(&mut self, expected: &str) -> Option<()> {
        self.rest().starts_with(expected.as_bytes()).then(|| self.at += expected.len())
    }

    #[inline(always)]
    fn is_at(&self, class: u8) -> bool {
        self.rest().first().is_some_and(|&byte| CLASSES[usize::from(byte)] & class != 0)
    }

    #[inline(always)]
    fn rest(&self) -> &'source [u8] {
        &self.document.source.as_bytes()[self.at..]
    }
}
