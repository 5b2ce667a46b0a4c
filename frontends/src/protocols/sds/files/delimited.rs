//! One line of delimited fields, each line with a delimiter of its own.

use crate::bulk::delimited::{self, Fields};
use crate::protocols::sds::codes::{Code, RequestError};

pub const DELIMITERS: [char; 5] = [',', '|', ':', ';', ' '];

/// A line's first field is a letter, so what follows that is the delimiter, and a file need not declare it. A tab is
/// one too, as spreadsheets save them, unless it only pads another.
fn delimiter_of(line: &str) -> char {
    let rest = line.trim_start_matches(|character| character != '\t' && !DELIMITERS.contains(&character));
    let after_padding = rest.trim_ascii_start();
    let padding = &rest[..rest.len() - after_padding.len()];
    let blank = if padding.contains('\t') { '\t' } else { ' ' };
    after_padding.chars().next().filter(|next| DELIMITERS.contains(next)).unwrap_or(blank)
}

/// Drops those at the end, with which a spreadsheet pads every line to one width.
pub fn without_empty_fields(line: &[u8]) -> &[u8] {
    let is_content = |&byte: &u8| !(byte.is_ascii_whitespace() || DELIMITERS.contains(&byte.into()));
    &line[..line.iter().rposition(is_content).map_or(0, |last| last + 1)]
}

/// The fields, unquoted and trimmed.
pub fn split(line: &str) -> Result<Fields<'_>, RequestError> {
    delimited::split(line, delimiter_of(line)).map_err(|error| Code::InvalidValue.because(error))
}

/// Appends a delimiter and a field.
pub fn push(out: &mut Vec<u8>, delimiter: u8, field: &str) {
    out.push(delimiter);
    let looks_like_formula = field.starts_with(['=', '+', '-', '@']);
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
    fn a_formula_is_written_as_text() {
        assert_eq!(line(',', &["=A1", "@x", "+447700900123"]), "U,\"\t=A1\",\"\t@x\",\"\t+447700900123\"");
    }

    #[test]
    fn padding_may_surround_quotes_and_the_first_delimiter() {
        assert_eq!(split("U , \"a,b\" ,\tc, ").unwrap()[..], ["U", "a,b", "c", ""]);
        assert_eq!(split("U\ta b\t\tc").unwrap()[..], ["U", "a b", "", "c"]);
        assert_eq!(split("U\t, a").unwrap()[..], ["U", "a"]);
        assert_eq!(split("\"U\";a\"b").unwrap()[..], ["U", "a\"b"]);
    }

    #[test]
    fn broken_quotes_are_refused() {
        for broken in ["U,\"a", "U,\"a\"\"", "U,\"a\"b"] {
            assert_eq!(split(broken).unwrap_err().code, Code::InvalidValue, "{broken}");
        }
    }
}
