//! Values that are free text, which only UDR's dialect has.
//!
//! One with a space, a comma or a parenthesis stands in double quotes, and a quote inside those is doubled.

use std::borrow::Cow;

use super::Value;

/// The length of the quoted value at the start of `text`, with its quotes. `None` if it is never closed.
pub(super) fn quoted_length(text: &[u8]) -> Option<usize> {
    let mut end = 0;
    while text.get(end) == Some(&b'"') {
        end += 2 + memchr::memchr(b'"', &text[end + 1..])?;
    }
    Some(end)
}

/// The text of a value as [`Call::parameter_or_quoted`](super::Call::parameter_or_quoted) gives it.
pub fn unquote(value: &[u8]) -> Cow<'_, str> {
    match value {
        [b'"', inside @ .., b'"'] => String::from_utf8_lossy(inside).replace("\"\"", "\"").into(),
        _ => String::from_utf8_lossy(value),
    }
}

/// A client's text in a reply. A control character could end the reply, and so is shown as `?`.
pub struct Escaped<'a>(pub &'a str);

impl Value for Escaped<'_> {
    fn write_to(self, out: &mut Vec<u8>) {
        let text = self.0.replace(char::is_control, "?");
        match text.starts_with('"') || text.contains([' ', ',', '(', ')']) {
            true => format!("\"{}\"", text.replace('"', "\"\"")).write_to(out),
            false => text.write_to(out),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::codecs::pdbi::{Call, SyntaxError};

    fn written(text: &str) -> String {
        let mut out = Vec::new();
        Escaped(text).write_to(&mut out);
        String::from_utf8(out).unwrap()
    }

    #[test]
    fn any_printable_text_reads_back_as_it_was_written() {
        for (text, spelling) in [
            ("aB", "aB"),
            ("a\"b", "a\"b"),
            ("a, (b)", "\"a, (b)\""),
            ("\"", "\"\"\"\""),
            ("\"a\" b", "\"\"\"a\"\" b\""),
        ] {
            assert_eq!(written(text), spelling);
            let request = format!("f(asd {spelling}, pt 1)");
            let mut call = Call::new(request.as_bytes());
            assert_eq!(unquote(call.parameter_or_quoted().unwrap().unwrap().1), text);
            assert_eq!(call.parameter_or_quoted(), Ok(Some((&b"pt"[..], &b"1"[..]))));
        }
    }

    #[test]
    fn an_open_quote_is_bad_syntax_and_a_terminator_is_never_written() {
        assert_eq!(Call::new(b"f(asd \"a\"\")").parameter_or_quoted(), Err(SyntaxError::InvalidValue));
        assert_eq!(written("a\nb\0"), "a?b?");
    }
}
