//! XML for every protocol and file format that uses it: bytes to text, text to a tree, and replies to bytes.
//!
//! A document type declaration is refused outright, so no entity but XML's own five is ever expanded, and nothing is
//! ever fetched. Depth, elements and attributes are bounded here; a document's bytes are bounded by whoever reads them.

mod encoding;
mod error;
mod parser;
mod plain;
#[cfg(test)]
mod tests;
mod tree;
mod writer;

pub use encoding::{decode, decode_with_charset};
pub use error::{Error, ErrorKind};
pub use parser::{MAX_ATTRIBUTES, MAX_DEPTH, MAX_ELEMENTS, parse as parse_without_shortcut};
pub use plain::plain_section;
pub use tree::{Document, Element};
pub use writer::{DECLARATION, Writer};

/// Drops XML's white space from both ends. Unlike `str::trim`, it keeps the likes of a no-break space, which are data.
pub fn trim(text: &str) -> &str {
    text.trim_ascii()
}

/// Whether an element or attribute may have this name.
pub fn is_name(name: &str) -> bool {
    let mut characters = name.chars();
    characters.next().is_some_and(starts_name) && characters.all(continues_name)
}

#[inline]
fn starts_name(c: char) -> bool {
    matches!(c, 'a'..='z' | 'A'..='Z' | '_' | ':')
        || matches!(u32::from(c), 0xC0..=0xD6 | 0xD8..=0xF6 | 0xF8..=0x2FF | 0x370..=0x37D | 0x37F..=0x1FFF
            | 0x200C..=0x200D | 0x2070..=0x218F | 0x2C00..=0x2FEF | 0x3001..=0xD7FF | 0xF900..=0xFDCF
            | 0xFDF0..=0xFFFD | 0x10000..=0xEFFFF)
}

#[inline]
fn continues_name(c: char) -> bool {
    starts_name(c) || matches!(c, '0'..='9' | '-' | '.' | '\u{B7}' | '\u{300}'..='\u{36F}' | '\u{203F}' | '\u{2040}')
}

/// Whether XML 1.0 can carry this character at all, escaped or not.
#[inline]
fn is_character(c: char) -> bool {
    !matches!(c, '\0'..='\u{8}' | '\u{B}' | '\u{C}' | '\u{E}'..='\u{1F}' | '\u{FFFE}' | '\u{FFFF}')
}

/// Where the first character is that XML cannot carry.
fn find_forbidden(text: &str) -> Option<usize> {
    // With no early exit this pass is vectorised, and it clears nearly every text. U+FFFE and U+FFFF start with 0xEF.
    let suspect = |byte: u8| (byte < b' ') & (byte != b'\n') & (byte != b'\r') & (byte != b'\t') | (byte == 0xEF);
    text.bytes().fold(false, |found, byte| found | suspect(byte)).then(|| text.find(|c| !is_character(c))).flatten()
}
