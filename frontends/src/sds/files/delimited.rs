//! One line of delimited fields, which may be padded with white space and quoted as in RFC 4180.

use std::borrow::Cow;

use smallvec::SmallVec;

use crate::sds::codes::{Code, Failure};

pub const DELIMITERS: [char; 5] = [',', '|', ':', ';', ' '];

/// Room for the longest kind of line.
pub type Fields<'a> = SmallVec<[Cow<'a, str>; 11]>;

/// A line's first field is a letter, so what follows that is the delimiter, and a file need not declare it.
fn delimiter_of(line: &str) -> char {
    let rest = line.trim_start_matches(|character| !DELIMITERS.contains(&character));
    let after_padding = rest.trim_ascii_start().chars().next().filter(|next| DELIMITERS.contains(next));
    after_padding.unwrap_or(' ')
}

/// Drops those at the end, with which a spreadsheet pads every line to one width.
pub fn without_empty_fields(line: &[u8]) -> &[u8] {
    let is_content = |&byte: &u8| !(byte.is_ascii_whitespace() || DELIMITERS.contains(&byte.into()));
    &line[..line.iter().rposition(is_content).map_or(0, |last| last + 1)]
}

/// The fields, unquoted and trimmed.
pub fn split(line: &str) -> Result<Fields<'_>, Failure> {
    let delimiter = delimiter_of(line);
    let is_padding = |character: char| character != delimiter && character.is_ascii_whitespace();
    let (mut fields, mut rest) = (Fields::new(), line);
    loop {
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
            rest => {
                rest.strip_prefix(delimiter).ok_or_else(|| Code::InvalidValue.because("Text follows a quoted field"))?
            }
        };
    }
}

/// Splits what follows an opening quote into the field, and what follows its closing quote.
fn unquote(quoted: &str) -> Result<(Cow<'_, str>, &str), Failure> {
    let mut end = 0;
    loop {
        end +=
            quoted[end..].find('"').ok_or_else(|| Code::InvalidValue.because("A quote is not closed on its line"))?;
        match quoted[end + 1..].starts_with('"') {
            true => end += 2,
            false => return Ok((quoted[..end].trim_ascii().replace("\"\"", "\"").into(), &quoted[end + 1..])),
        }
    }
}

/// Appends a delimiter and a field.
pub fn push(out: &mut Vec<u8>, delimiter: u8, field: &str) {
    out.push(delimiter);
    let looks_like_formula =
        field.strip_prefix(['=', '+', '-', '@']).is_some_and(|rest| !rest.bytes().all(|byte| byte.is_ascii_digit()));
    // Between spaces, a field that starts with another delimiter could be taken for a padded line's own.
    let looks_like_delimiter = delimiter == b' ' && field.starts_with(DELIMITERS);
    if !(looks_like_formula || looks_like_delimiter || field.bytes().any(|byte| byte == delimiter || byte == b'"')) {
        return out.extend_from_slice(field.as_bytes());
    }
    // A leading tab makes a spreadsheet show the field as text, and an import trims it away.
    out.extend_from_slice(if looks_like_formula { b"\"\t" } else { b"\"" });
    out.extend_from_slice(field.replace('"', "\"\"").as_bytes());
    out.push(b'"');
}

#[cfg(test)]
mod tests {
    use super::*;

    fn line(delimiter: char, fields: &[&str]) -> String {
        let mut line = b"U".to_vec();
        fields.iter().for_each(|field| push(&mut line, delimiter as u8, field));
        String::from_utf8(line).unwrap()
    }

    #[test]
    fn awkward_fields_come_back_with_every_delimiter() {
        let awkward = ["a,b|c:d;e f", "\"", "say \"hi\"", "", ",", "|x", "=1+1", "+4477", "-", "é", "#"];
        for delimiter in DELIMITERS {
            for first in awkward.into_iter().filter(|field| !field.is_empty()) {
                let fields = [&[first], &awkward[..]].concat();
                assert_eq!(split(&line(delimiter, &fields)).unwrap()[1..], fields, "{delimiter:?}");
            }
        }
    }

    #[test]
    fn a_formula_is_written_as_text_and_a_number_as_it_is() {
        assert_eq!(line(',', &["=A1", "@x", "+447700900123"]), "U,\"\t=A1\",\"\t@x\",+447700900123");
    }

    #[test]
    fn padding_may_surround_quotes_and_the_first_delimiter() {
        assert_eq!(split("U , \"a,b\" ,\tc, ").unwrap()[..], ["U", "a,b", "c", ""]);
        assert_eq!(split("\"U\";a\"b").unwrap()[..], ["U", "a\"b"]);
    }

    #[test]
    fn broken_quotes_are_refused() {
        for broken in ["U,\"a", "U,\"a\"\"", "U,\"a\"b"] {
            assert_eq!(split(broken).unwrap_err().code, Code::InvalidValue, "{broken}");
        }
    }
}
