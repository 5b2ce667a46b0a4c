//! Detecting a text's encoding, and converting it to UTF-8.

use std::io::Read;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;
use quick_xml::Reader;
use quick_xml::events::Event;

const UTF_8_MARK: &[u8] = "\u{feff}".as_bytes();

/// Follows a byte order mark and drops it. Without one, the bytes pass as they are.
pub fn without_mark<R: Read>(source: R) -> impl Read + use<R> {
    decoded(source, None)
}

/// The same, with the encoding to assume if there is no mark.
pub(super) fn decoded<R: Read>(source: R, unmarked: Option<&'static Encoding>) -> impl Read + use<R> {
    let mut builder = DecodeReaderBytesBuilder::new();
    builder.encoding(unmarked).bom_override(true).utf8_passthru(true).strip_bom(true).build(source)
}

/// UTF-16 without a mark shows in its zeros, since every format here starts with ASCII.
pub(super) fn wide(start: &[u8]) -> Option<&'static Encoding> {
    match start {
        [1..=127, 0, 1..=127, 0, ..] => Some(UTF_16LE),
        [0, 1..=127, 0, 1..=127, ..] => Some(UTF_16BE),
        _ => None,
    }
}

/// The encoding named by the XML declaration at the start, if there is one.
pub fn declared(start: &[u8]) -> Option<&'static Encoding> {
    let start = start.trim_ascii_start().utf8_chunks().next()?.valid();
    let Event::Decl(declaration) = Reader::from_str(start).read_event().ok()? else { return None };
    // A declaration that was readable as ASCII cannot truly be in UTF-16.
    Encoding::for_label(declaration.encoding()?.ok()?.as_bytes()).filter(|encoding| encoding.is_ascii_compatible())
}

/// The encoding to assume for lines that are not UTF-8. A byte order mark rules out legacy encodings.
pub(super) fn fallback(start: &[u8]) -> &'static Encoding {
    if Encoding::for_bom(start).is_some() { UTF_8 } else { declared(start).unwrap_or(WINDOWS_1252) }
}

/// Converts lines in a legacy encoding to UTF-8. `None` if they are all ASCII.
pub(super) fn recoded(lines: &[u8], fallback: &'static Encoding) -> Option<Vec<u8>> {
    if lines.is_ascii() {
        return None;
    }
    let mut text = Vec::with_capacity(lines.len());
    for line in lines.split_inclusive(|&byte| byte == b'\n') {
        // Files that have been joined have marks in the middle.
        let line = line.strip_prefix(UTF_8_MARK).unwrap_or(line);
        // A line with some UTF-8 in it is UTF-8. If it is damaged too, it is to fail and not to be guessed at.
        let is_legacy = line.utf8_chunks().all(|chunk| chunk.valid().is_ascii());
        let encoding = is_legacy.then(|| declared(line).unwrap_or(fallback));
        let decoded = encoding.and_then(|it| it.decode_without_bom_handling_and_without_replacement(line));
        text.extend_from_slice(decoded.as_deref().map_or(line, str::as_bytes));
    }
    Some(text)
}
