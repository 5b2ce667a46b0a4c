//! Builds a [`Document`] from quick-xml's events, adding the checks of well-formedness that it leaves to its caller.

use std::borrow::Cow;
use std::ops::Range;

use quick_xml::escape::resolve_xml_entity;
use quick_xml::events::attributes::Attributes;
use quick_xml::events::{BytesRef, Event};
use quick_xml::{Reader, XmlVersion};

use super::tree::{Document, Node};
use super::{Error, ErrorKind, find_forbidden, is_character, is_name, trim};

pub const MAX_DEPTH: usize = 64;
pub const MAX_ELEMENTS: usize = 1 << 18;
pub const MAX_ATTRIBUTES: usize = 64;

pub fn parse(whole: &str) -> Result<Document<'_>, Error> {
    if let Some(offset) = find_forbidden(whole) {
        return Err(Error { offset, kind: ErrorKind::Character });
    }
    let source = whole.trim_start_matches(['\u{FEFF}', ' ', '\t', '\r', '\n']);
    let at = |offset: usize, kind| Error { offset: offset + whole.len() - source.len(), kind };

    let mut reader = Reader::from_str(source);
    reader.config_mut().check_comments = true;
    let mut builder = Builder::new(source);
    loop {
        let start = reader.buffer_position() as usize;
        match reader.read_event() {
            Ok(Event::Eof) => return builder.finish().map_err(|kind| at(start, kind)),
            Ok(event) => {
                builder.take(event, start..reader.buffer_position() as usize).map_err(|kind| at(start, kind))?
            }
            Err(error) => return Err(at(reader.error_position() as usize, ErrorKind::Syntax(error.to_string()))),
        }
    }
}

struct Builder<'source> {
    document: Document<'source>,
    /// The innermost element that is still open, while `depth` is not 0.
    current: usize,
    depth: usize,
}

impl<'source> Builder<'source> {
    fn new(source: &'source str) -> Self {
        Self { document: Document::empty(source), current: 0, depth: 0 }
    }

    fn take(&mut self, event: Event<'source>, span: Range<usize>) -> Result<(), ErrorKind> {
        match event {
            Event::Start(tag) => self.open(span.start, tag.len(), tag.name().0.len())?,
            Event::Empty(tag) => {
                self.open(span.start, tag.len(), tag.name().0.len())?;
                self.close(span.end);
            }
            Event::End(_) => self.close(span.end),
            Event::Text(text) if trim(&text).is_empty() && self.is_between_elements() => {}
            Event::Text(text) if text.contains("]]>") => return Err(ErrorKind::StrayCdataEnd),
            Event::Text(text) => self.append(text.xml10_content())?,
            Event::CData(text) => self.append(text.xml10_content())?,
            Event::GeneralRef(reference) => self.append(resolve(&reference)?)?,
            Event::DocType(_) => return Err(ErrorKind::DocumentType),
            Event::Decl(_) if span.start > 0 => return Err(ErrorKind::LateDeclaration),
            Event::PI(instruction) if !is_name(instruction.target()) => return Err(ErrorKind::Name),
            Event::Decl(_) | Event::PI(_) | Event::Comment(_) | Event::Eof => {}
        }
        Ok(())
    }

    fn is_between_elements(&self) -> bool {
        self.depth == 0 || self.document.nodes.len() > self.current + 1
    }

    /// An event lends its text only while it lives, so the tag is cut from the source again.
    fn open(&mut self, start: usize, tag_bytes: usize, name_bytes: usize) -> Result<(), ErrorKind> {
        let tag = &self.document.source[start + 1..][..tag_bytes];
        let (name, index) = (&tag[..name_bytes], self.document.nodes.len());
        self.check_room()?;
        if !is_name(name) {
            return Err(ErrorKind::Name);
        }
        if let Some(parent) = self.document.nodes.get_mut(self.current)
            && index == self.current + 1
            && trim(&parent.text).is_empty()
        {
            parent.text = Cow::Borrowed("");
        }
        let attributes = self.read_attributes(tag, name_bytes)?;
        let (text, parent) = (Cow::Borrowed(""), self.current);
        let local_name = name.split_once(':').map_or(name, |(_, local_name)| local_name);
        self.document.nodes.push(Node {
            qualified_name: name,
            local_name,
            text,
            parent,
            end: index + 1,
            attributes,
            span: start..start,
        });
        (self.current, self.depth) = (index, self.depth + 1);
        Ok(())
    }

    fn check_room(&self) -> Result<(), ErrorKind> {
        match (self.depth, self.document.nodes.len()) {
            (0, 1..) => Err(ErrorKind::OutsideRoot),
            (MAX_DEPTH, _) => Err(ErrorKind::TooDeep),
            (_, MAX_ELEMENTS) => Err(ErrorKind::TooManyElements),
            _ => Ok(()),
        }
    }

    fn read_attributes(&mut self, tag: &'source str, name_bytes: usize) -> Result<Range<usize>, ErrorKind> {
        let all = &mut self.document.attributes;
        let first = all.len();
        // The reader's own search for repeats allocates for every tag.
        for attribute in Attributes::new(tag, name_bytes).with_checks(false) {
            let attribute = attribute.map_err(|_| ErrorKind::Attribute)?;
            let name = attribute.key.0;
            let is_set_apart = tag[..name.as_ptr().addr() - tag.as_ptr().addr()].ends_with([' ', '\t', '\r', '\n']);
            if all.len() - first == MAX_ATTRIBUTES {
                return Err(ErrorKind::TooManyAttributes);
            }
            if !is_name(name) || !is_set_apart || all[first..].iter().any(|&(earlier, _)| earlier == name) {
                return Err(ErrorKind::Attribute);
            }
            if !attribute.value.bytes().fold(false, |found, byte| found | (byte < b' ') | matches!(byte, b'<' | b'&')) {
                all.push((name, attribute.value));
                continue;
            }
            match attribute.normalized_value(XmlVersion::Implicit1_0) {
                Ok(value) if find_forbidden(&value).is_some() => return Err(ErrorKind::Character),
                Ok(value) if !attribute.value.contains('<') => all.push((name, value)),
                _ => return Err(ErrorKind::Attribute),
            }
        }
        Ok(first..all.len())
    }

    /// The reader has already matched the end tag with its start.
    fn close(&mut self, offset: usize) {
        let end = self.document.nodes.len();
        let node = &mut self.document.nodes[self.current];
        (node.end, node.span.end) = (end, offset);
        (self.current, self.depth) = (node.parent, self.depth - 1);
    }

    fn append(&mut self, more: Cow<'source, str>) -> Result<(), ErrorKind> {
        if self.depth == 0 {
            return Err(ErrorKind::OutsideRoot);
        }
        self.document.nodes[self.current].text += more;
        Ok(())
    }

    fn finish(self) -> Result<Document<'source>, ErrorKind> {
        if self.depth > 0 || self.document.nodes.is_empty() { Err(ErrorKind::Incomplete) } else { Ok(self.document) }
    }
}

fn resolve(reference: &BytesRef<'_>) -> Result<Cow<'static, str>, ErrorKind> {
    match reference.resolve_char_ref() {
        Ok(None) => resolve_xml_entity(reference).map(Cow::Borrowed).ok_or(ErrorKind::UnknownEntity),
        Ok(Some(character)) if is_character(character) => Ok(Cow::Owned(character.to_string())),
        _ => Err(ErrorKind::Character),
    }
}
