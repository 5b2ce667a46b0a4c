//! Splitting delimited fields, which may be padded with white space and quoted as in RFC 4180.

use std::borrow::Cow;

use smallvec::SmallVec;

/// Room for the longest kind of SDS's lines.
pub type Fields<'a> = SmallVec<[Cow<'a, str>; 11]>;

/// As many columns as a spreadsheet has. Further fields must be empty, and are left out.
const MAX_FIELDS: usize = 16_384;

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum BadQuote {
    #[error("A quote is not closed on its line")]
    Unclosed,
    #[error("Text follows a quoted field")]
    TextFollows,
    #[error("The line has more than {MAX_FIELDS} fields")]
    TooManyFields,
}

/// The fields, unquoted and trimmed. The delimiter is ASCII.
pub fn split(line: &str, delimiter: char) -> Result<Fields<'_>, BadQuote> {
    let is_padding = |character: char| character != delimiter && character.is_ascii_whitespace();
    let (mut fields, mut rest) = (Fields::new(), line);
    loop {
        if fields.len() == MAX_FIELDS {
            let is_filler = |byte: u8| char::from(byte) == delimiter || byte == b'"' || byte.is_ascii_whitespace();
            return if rest.bytes().all(is_filler) { Ok(fields) } else { Err(BadQuote::TooManyFields) };
        }
        rest = rest.trim_start_matches(is_padding);
        let field;
        (field, rest) = match rest.strip_prefix('"') {
            Some(quoted) => unquote(quoted)?,
            None => {
                let end = rest.bytes().position(|byte| char::from(byte) == delimiter).unwrap_or(rest.len());
                (Cow::Borrowed(rest[..end].trim_ascii()), &rest[end..])
            }
        };
        fields.push(field);
        rest = match rest.trim_start_matches(is_padding) {
            "" => return Ok(fields),
            rest => rest.strip_prefix(delimiter).ok_or(BadQuote::TextFollows)?,
        };
    }
}

/// Splits what follows an opening quote into the field, and what follows its closing quote.
fn unquote(quoted: &str) -> Result<(Cow<'_, str>, &str), BadQuote> {
    let mut end = 0;
    loop {
        end += quoted[end..].find('"').ok_or(BadQuote::Unclosed)?;
        match quoted[end + 1..].starts_with('"') {
            true => end += 2,
            false => return Ok((quoted[..end].trim_ascii().replace("\"\"", "\"").into(), &quoted[end + 1..])),
        }
    }
}

/// The delimiter that a line such as `sep=;` tells a spreadsheet.
pub fn declared(line: &[u8]) -> Option<char> {
    let line = line.trim_ascii_start();
    let (start, rest) = line.strip_prefix(b"\"").unwrap_or(line).split_at_checked(4)?;
    let is_filler = |byte: &u8| !byte.is_ascii_alphanumeric();
    // A tab may have been trimmed away.
    let mark = rest.first().copied().unwrap_or(b'\t');
    (start.eq_ignore_ascii_case(b"sep=") && mark.is_ascii() && rest.iter().all(is_filler)).then_some(mark.into())
}
