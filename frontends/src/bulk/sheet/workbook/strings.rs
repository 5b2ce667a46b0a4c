//! A workbook's texts, and the table of those that its cells share.

use std::io::{self, Read};

use super::xml::{Element, Xml};
use super::{MAX_CELL_BYTES, PURPOSE};
use crate::admission::overload::Reservation;

const BLOCK_STRINGS: usize = 256;

/// Each takes its bytes and four more. They are kept in blocks, so that growing never copies many.
pub struct SharedStrings {
    blocks: Vec<Block>,
    pub memory: Reservation,
}

#[derive(Clone, Default)]
struct Block {
    text: String,
    ends: Vec<u32>,
}

impl SharedStrings {
    pub fn read(part: Option<Xml<impl Read>>) -> io::Result<Self> {
        let (mut strings, mut block) =
            (Self { blocks: Vec::new(), memory: Reservation::new(PURPOSE) }, Block::default());
        let Some(mut xml) = part else { return Ok(strings) };
        while let Some(item) = xml.find(Element::DOCUMENT, "si")? {
            block.text += &rich_text(&mut xml, item)?;
            block.ends.push(block.text.len() as u32);
            if block.ends.len() == BLOCK_STRINGS {
                strings.take(&mut block)?;
            }
        }
        strings.take(&mut block)?;
        Ok(strings)
    }

    fn take(&mut self, block: &mut Block) -> io::Result<()> {
        self.memory.grow(2 * size_of::<Block>() + block.text.len() + size_of_val(&block.ends[..]))?;
        // A clone has no spare capacity.
        self.blocks.push(block.clone());
        self.memory.mark_resident();
        block.text.clear();
        block.ends.clear();
        Ok(())
    }

    pub fn get(&self, index: usize) -> Option<&str> {
        let (block, at) = (self.blocks.get(index / BLOCK_STRINGS)?, index % BLOCK_STRINGS);
        let end = *block.ends.get(at)?;
        let start = at.checked_sub(1).map_or(0, |before| block.ends[before]);
        Some(&block.text[start as usize..end as usize])
    }
}

/// The runs of a shared or inline string, without their formatting and their phonetic guides.
pub fn rich_text(xml: &mut Xml<impl Read>, string: Element) -> io::Result<String> {
    enum Child {
        Text { element: Element, keeps_space: bool },
        Phonetic(Element),
        Other,
    }
    let mut text = String::new();
    while let Some(child) = xml.next(string, |tag| {
        Ok(match tag.name() {
            "t" => Child::Text {
                element: tag.element,
                keeps_space: tag.attribute("space")?.is_some_and(|space| space == "preserve"),
            },
            "rPh" => Child::Phonetic(tag.element),
            _ => Child::Other,
        })
    })? {
        match child {
            Child::Text { element, keeps_space } => {
                let run = xml.text(element)?;
                if text.len() < MAX_CELL_BYTES {
                    push_unescaped(&mut text, if keeps_space { &run } else { run.trim_ascii() });
                }
            }
            Child::Phonetic(element) => xml.skip(element)?,
            Child::Other => {}
        }
    }
    Ok(cut(text))
}

pub fn cut(mut text: String) -> String {
    text.truncate(text.floor_char_boundary(MAX_CELL_BYTES));
    text
}

/// `_x000D_` stands for that unit of UTF-16.
pub fn push_unescaped(out: &mut String, mut text: &str) {
    fn take_unit(text: &mut &str) -> Option<u16> {
        let (digits, rest) = text.strip_prefix("_x")?.split_at_checked(4)?;
        let rest = rest.strip_prefix('_').filter(|_| digits.bytes().all(|byte| byte.is_ascii_hexdigit()))?;
        *text = rest;
        u16::from_str_radix(digits, 16).ok()
    }
    while let Some(at) = text.find('_') {
        out.push_str(&text[..at]);
        text = &text[at..];
        let bytes_before = text.len();
        let units = std::iter::from_fn(|| take_unit(&mut text));
        out.extend(char::decode_utf16(units).map(|character| character.unwrap_or(char::REPLACEMENT_CHARACTER)));
        if text.len() == bytes_before {
            out.push('_');
            text = &text[1..];
        }
    }
    out.push_str(text);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_string_is_its_runs_however_they_are_written() {
        let (long, blanks) = ("é".repeat(100_000), " ".repeat(100_000));
        let cases = [
            ("<si/>".to_owned(), ""),
            ("<x:si><x:t> 44 </x:t></x:si>".into(), "44"),
            (r#"<si><r><rPr><b/></rPr><t xml:space="preserve">a </t></r><r><t>b</t></r></si>"#.into(), "a b"),
            ("<si><t>a</t><rPh><t>b</t></rPh><phoneticPr/></si>".into(), "a"),
            ("<si><t>&lt;&#x34;<![CDATA[&]]><!-- x -->4</t></si>".into(), "<4&4"),
            ("<si><t>_x0034_a_b_x005F_x0034__xD83D__xDE00__x12</t></si>".into(), "4a_b_x0034_😀_x12"),
            (format!("<si><t>{blanks}44{blanks}</t></si>"), "44"),
            (format!("<si><t>a{long}</t></si>"), &format!("a{}", &long[..1022])),
        ];
        let items = String::from_iter(cases.iter().map(|(xml, _)| &**xml));
        let part = format!("\u{feff}<?xml version='1.0'?><sst>{}{items}</sst>", "<si><t>x</t></si>".repeat(252));
        let strings = SharedStrings::read(Some(Xml::new(part.as_bytes()))).unwrap();
        for (at, (_, text)) in cases.iter().enumerate() {
            assert_eq!(strings.get(252 + at), Some(*text));
        }
        assert_eq!(strings.get(252 + cases.len()), None);
    }

    #[test]
    fn markup_that_is_cut_short_or_without_end_is_refused() {
        for (part, why) in [
            ("<sst><si><t>44".to_owned(), "ends in the middle"),
            ("<a>".repeat(300), "too deep"),
            (format!("<sst><!--{}--></sst>", " ".repeat(17 << 20)), "larger than 16 MiB"),
        ] {
            let error = SharedStrings::read(Some(Xml::new(part.as_bytes()))).err().unwrap();
            assert!(error.kind() == io::ErrorKind::InvalidData && error.to_string().contains(why), "{error}");
        }
    }
}
