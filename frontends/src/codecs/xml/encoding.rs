//! From a document's bytes to its text.

use std::borrow::Cow;

use encoding_rs::{Encoding, REPLACEMENT, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::{Error, ErrorKind};
use crate::base::encoding::declared;

/// A declaration is far shorter than this.
const DECLARATION_BYTES: usize = 200;

/// Valid UTF-8 is UTF-8 whatever the declaration says, because real clients declare ISO-8859-1 and send UTF-8.
/// Otherwise a byte order mark decides, and failing that the declaration.
pub fn decode(bytes: &[u8]) -> Result<Cow<'_, str>, Error> {
    let offset = match str::from_utf8(bytes) {
        Ok(text) => return Ok(Cow::Borrowed(text)),
        Err(error) => error.valid_up_to(),
    };
    Encoding::for_bom(bytes)
        .or_else(|| Some((declared(&bytes[..offset.min(DECLARATION_BYTES)])?, 0)))
        .and_then(|(encoding, mark)| encoding.decode_without_bom_handling_and_without_replacement(&bytes[mark..]))
        .ok_or(Error { offset, kind: ErrorKind::Encoding })
}

/// For a document whose media type names a `charset`, which ranks below a byte order mark and above the declaration
/// (RFC 7303, 3.2). Toolkits send their default whatever the bytes are, so UTF-8, UTF-16 and Latin-1 give way to
/// [`decode`] where the bytes show them to be wrong.
pub fn decode_with_charset<'a>(bytes: &'a [u8], charset: &str) -> Result<Cow<'a, str>, Error> {
    if charset.is_empty() || charset.eq_ignore_ascii_case("utf-8") || Encoding::for_bom(bytes).is_some() {
        return decode(bytes);
    }
    let encoding = match Encoding::for_label(charset.as_bytes()) {
        Some(named) if named == UTF_8 => return decode(bytes),
        // Latin-1 and ASCII are read as this too.
        Some(named) if named == WINDOWS_1252 && str::from_utf8(bytes).is_ok() => return decode(bytes),
        // A document starts with an ASCII character, whose zero byte shows the order.
        Some(named) if named == UTF_16BE || named == UTF_16LE => match bytes {
            [0, ..] => UTF_16BE,
            [_, 0, ..] => UTF_16LE,
            _ => return decode(bytes),
        },
        Some(named) if named != REPLACEMENT => named,
        // ASCII means the same in any other, but for those that spell all their characters with it.
        None if bytes.is_ascii() && !charset.to_ascii_lowercase().replace('-', "").contains("utf7") => {
            return decode(bytes);
        }
        _ => return Err(Error { offset: 0, kind: ErrorKind::UnknownCharset(charset.to_owned()) }),
    };
    let text = encoding.decode_without_bom_handling_and_without_replacement(bytes);
    text.ok_or(Error { offset: 0, kind: ErrorKind::NotInCharset(encoding.name()) })
}
