//! The XML of a workbook's part, as a stream whose memory does not depend on the part's size.

use std::borrow::Cow;
use std::io::{self, BufRead, BufReader, Read};

use quick_xml::escape::resolve_xml_entity;
use quick_xml::events::{BytesStart, Event};
use quick_xml::{Reader, XmlVersion};

use super::{Metered, unreadable};
use crate::admission::overload::NoMemory;

/// Of a tag, a comment or a CDATA section, each of which is held whole.
const MAX_MARKUP_BYTES: u64 = 16 << 20;
/// Its buffer doubles as it grows, and an attribute's value may be copied.
const MARKUP_COST: u64 = 3;
/// The reader keeps the name of each open element.
const MAX_DEPTH: usize = 256;
const MAX_NAME_BYTES: usize = 256;
/// The rest of a text is skipped. This is more than a cell keeps, even if every character is escaped.
const MAX_TEXT_BYTES: usize = 16 << 10;

pub struct Xml<R> {
    reader: Reader<BufReader<Metered<R>>>,
    markup: Vec<u8>,
    /// How many elements are open.
    depth: usize,
}

/// A start tag.
pub struct Tag<'a> {
    start: BytesStart<'a>,
    pub element: Element,
}

/// An element that has been entered.
#[derive(Clone, Copy)]
pub struct Element {
    /// `None` for an empty-element tag.
    depth: Option<usize>,
}

impl Element {
    pub const DOCUMENT: Self = Self { depth: Some(0) };
}

impl Tag<'_> {
    /// Without its prefix.
    pub fn name(&self) -> &str {
        self.start.local_name().into_inner()
    }

    /// By its name without the prefix.
    pub fn attribute(&self, name: &str) -> io::Result<Option<Cow<'_, str>>> {
        for attribute in self.start.attributes().with_checks(false) {
            let attribute = attribute.map_err(unreadable)?;
            if attribute.key.local_name().into_inner() == name {
                return attribute.normalized_value(XmlVersion::Implicit1_0).map(Some).map_err(unreadable);
            }
        }
        Ok(None)
    }

    pub fn number(&self, name: &str) -> io::Result<Option<u32>> {
        Ok(self.attribute(name)?.and_then(|value| value.parse().ok()))
    }
}

impl<R: Read> Xml<R> {
    pub fn new(part: R) -> Self {
        let part = Metered::new(part, MAX_MARKUP_BYTES, MARKUP_COST, "one of its tags");
        let mut reader = Reader::from_reader(BufReader::new(part));
        reader.config_mut().check_end_names = false;
        Self { reader, markup: Vec::new(), depth: 0 }
    }

    /// What `read` makes of the next start tag at any depth in `within`. `None` once that has ended.
    pub fn next<T>(&mut self, within: Element, read: impl FnOnce(Tag<'_>) -> io::Result<T>) -> io::Result<Option<T>> {
        while self.is_in(within) {
            match self.step(None)? {
                Step::Tag(tag) => return read(tag).map(Some),
                Step::End => break,
                Step::Other => {}
            }
        }
        Ok(None)
    }

    /// Enters the next element of that name.
    pub fn find(&mut self, within: Element, name: &str) -> io::Result<Option<Element>> {
        while let Some(found) = self.next(within, |tag| Ok((tag.name() == name).then_some(tag.element)))? {
            if found.is_some() {
                return Ok(found);
            }
        }
        Ok(None)
    }

    pub fn for_each(
        &mut self,
        within: Element,
        name: &str,
        mut read: impl FnMut(Tag<'_>) -> io::Result<()>,
    ) -> io::Result<()> {
        while self.next(within, |tag| if tag.name() == name { read(tag) } else { Ok(()) })?.is_some() {}
        Ok(())
    }

    pub fn skip(&mut self, element: Element) -> io::Result<()> {
        while self.next(element, |_| Ok(()))?.is_some() {}
        Ok(())
    }

    /// The start of the text of the element just entered, which is read to its end.
    pub fn text(&mut self, element: Element) -> io::Result<String> {
        let mut text = Vec::new();
        while self.is_in(element) {
            self.step(Some(&mut text))?;
        }
        match String::from_utf8(text) {
            Ok(text) => Ok(text),
            // It was cut in the middle of a character.
            Err(error) if error.utf8_error().valid_up_to() + 4 > MAX_TEXT_BYTES => {
                Ok(String::from_utf8_lossy(error.as_bytes()).into_owned())
            }
            Err(error) => Err(unreadable(error)),
        }
    }

    fn is_in(&self, element: Element) -> bool {
        element.depth.is_some_and(|depth| self.depth >= depth)
    }

    /// Reads through the next piece of markup, and adds any text to `kept`.
    fn step(&mut self, mut kept: Option<&mut Vec<u8>>) -> io::Result<Step<'_>> {
        let mut keep = |text: &[u8]| kept.iter_mut().for_each(|kept| append(kept, text));
        // The reader would hold a text whole, so it is left only the markup.
        let source = self.reader.get_mut();
        loop {
            source.get_mut().restart();
            let bytes = source.fill_buf()?;
            let end = memchr::memchr2(b'<', b'&', bytes).unwrap_or(bytes.len());
            if end == 0 {
                break;
            }
            keep(&bytes[..end]);
            source.consume(end);
        }
        self.markup.clear();
        match self.reader.read_event_into(&mut self.markup).map_err(io_error)? {
            Event::Start(start) if self.depth == MAX_DEPTH || start.name().0.len() > MAX_NAME_BYTES => {
                return Err(unreadable("an element is too deep, or its name too long"));
            }
            Event::Start(start) => {
                self.depth += 1;
                return Ok(Step::Tag(Tag { start, element: Element { depth: Some(self.depth) } }));
            }
            Event::Empty(start) => return Ok(Step::Tag(Tag { start, element: Element { depth: None } })),
            Event::End(_) => self.depth = self.depth.saturating_sub(1),
            Event::CData(text) => keep(text.as_bytes()),
            Event::GeneralRef(name) => {
                match (name.resolve_char_ref().map_err(unreadable)?, resolve_xml_entity(&name)) {
                    (Some(character), _) => keep(character.encode_utf8(&mut [0; 4]).as_bytes()),
                    (None, Some(text)) => keep(text.as_bytes()),
                    (None, None) if kept.is_some() => return Err(unreadable("a text has an unknown entity")),
                    (None, None) => {}
                }
            }
            Event::Eof if self.depth > 0 => return Err(unreadable("a part ends in the middle of an element")),
            Event::Eof => return Ok(Step::End),
            _ => {}
        }
        Ok(Step::Other)
    }
}

enum Step<'a> {
    Tag(Tag<'a>),
    /// Of the document.
    End,
    Other,
}

fn append(kept: &mut Vec<u8>, mut text: &[u8]) {
    // Blanks are not to push out what follows them.
    if kept.len() + text.len() > MAX_TEXT_BYTES && kept.trim_ascii_start().is_empty() {
        kept.clear();
        text = text.trim_ascii_start();
    }
    kept.extend_from_slice(&text[..text.len().min(MAX_TEXT_BYTES - kept.len())]);
}

fn io_error(error: quick_xml::Error) -> io::Error {
    match error {
        quick_xml::Error::Io(error) => match NoMemory::of(&error) {
            Some(no_memory) => no_memory.clone().into(),
            None => io::Error::new(error.kind(), error.to_string()),
        },
        error => unreadable(error),
    }
}
