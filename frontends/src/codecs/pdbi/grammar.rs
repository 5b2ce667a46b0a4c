//! The shape of a request: `verb([iid N,] label value, …)`.

use std::num::NonZeroU32;

use super::MAX_REQUEST_BYTES;
use super::quoting::quoted_length;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SyntaxError {
    TooLong,
    UnknownVerb,
    MissingParenthesis,
    MissingComma,
    SpaceRequired,
    ValueExpected,
    InvalidValue,
    NumberTooLarge,
    LabelExpected,
    UnknownParameter,
    DuplicateParameter,
}

impl SyntaxError {
    pub fn reason(self) -> &'static str {
        match self {
            Self::TooLong => "Request too long",
            Self::UnknownVerb => "Unknown request verb",
            Self::MissingParenthesis => "Missing paren",
            Self::MissingComma => "Missing comma",
            Self::SpaceRequired => "Space required",
            Self::ValueExpected => "Value expected",
            Self::InvalidValue => "Invalid value",
            Self::NumberTooLarge => "Numeric value too large",
            Self::LabelExpected | Self::UnknownParameter => "Unknown parameter",
            Self::DuplicateParameter => "Duplicate parameter",
        }
    }
}

/// A request that is being read. Its verb and `iid` are known even if the rest is broken.
pub struct Call<'a> {
    pub verb: &'a [u8],
    pub iid: Option<NonZeroU32>,
    /// It starts with no white space.
    rest: &'a [u8],
    state: Result<State, SyntaxError>,
}

/// A label and its value.
type Parameter<'a> = (&'a [u8], &'a [u8]);

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    AtFirst,
    AfterValue,
}

/// The bytes of verbs, labels and values.
const IS_WORD: [bool; 256] = {
    let (mut table, mut byte) = ([false; 256], b'!');
    while byte <= b'~' {
        table[byte as usize] = !matches!(byte, b'(' | b')' | b',');
        byte += 1;
    }
    table
};

impl<'a> Call<'a> {
    #[inline(always)]
    pub fn new(text: &'a [u8]) -> Self {
        let mut call = Self { verb: b"", iid: None, rest: skip_spaces(text), state: Ok(State::AtFirst) };
        call.verb = call.word();
        if let Err(error) = call.open() {
            call.state = Err(error);
        }
        if text.len() > MAX_REQUEST_BYTES {
            call.state = Err(SyntaxError::TooLong);
        }
        call
    }

    /// The next label and its value, or `None` at the end of a sound request.
    #[inline(always)]
    pub fn parameter(&mut self) -> Result<Option<Parameter<'a>>, SyntaxError> {
        self.parameter_with(
            #[inline(always)]
            |call| Ok(call.word()),
        )
    }

    /// The same, but a value may be in double quotes, and then comes with them.
    pub fn parameter_or_quoted(&mut self) -> Result<Option<Parameter<'a>>, SyntaxError> {
        self.parameter_with(|call| {
            let quoted = call.take(quoted_length(call.rest).ok_or(SyntaxError::InvalidValue)?);
            Ok(if quoted.is_empty() { call.word() } else { quoted })
        })
    }

    #[inline(always)]
    fn parameter_with(
        &mut self,
        value: impl FnOnce(&mut Self) -> Result<&'a [u8], SyntaxError>,
    ) -> Result<Option<Parameter<'a>>, SyntaxError> {
        let state = self.state?;
        if self.eat(b')') {
            return if self.rest.is_empty() { Ok(None) } else { Err(SyntaxError::InvalidValue) };
        }
        if state == State::AfterValue && !self.eat(b',') {
            return Err(if self.rest.is_empty() { SyntaxError::MissingParenthesis } else { SyntaxError::MissingComma });
        }
        self.state = Ok(State::AfterValue);
        match (self.word(), value(self)?) {
            ([], _) if self.rest.is_empty() => Err(SyntaxError::MissingParenthesis),
            ([], _) => Err(SyntaxError::LabelExpected),
            (label, []) if label.iter().any(u8::is_ascii_digit) => Err(SyntaxError::SpaceRequired),
            (_, []) => Err(SyntaxError::ValueExpected),
            parameter => Ok(Some(parameter)),
        }
    }

    /// Reads the parenthesis, and the `iid` if there is one.
    #[inline(always)]
    fn open(&mut self) -> Result<(), SyntaxError> {
        if !self.eat(b'(') {
            return Err(SyntaxError::MissingParenthesis);
        }
        if let [b'i' | b'I', b'i' | b'I', b'd' | b'D', b' ' | b'\t', rest @ ..] = self.rest {
            self.rest = skip_spaces(rest);
            self.iid = Some(decimal(self.word())?.and_then(NonZeroU32::new).ok_or(SyntaxError::InvalidValue)?);
            self.state = Ok(State::AfterValue);
        }
        Ok(())
    }

    /// Words are short, and a loop whose end is predicted is quicker than a vector search whose result is waited for.
    #[inline(always)]
    fn word(&mut self) -> &'a [u8] {
        self.take(self.rest.iter().take_while(|&&byte| IS_WORD[usize::from(byte)]).count())
    }

    #[inline(always)]
    fn eat(&mut self, wanted: u8) -> bool {
        self.rest.first() == Some(&wanted) && !self.take(1).is_empty()
    }

    #[inline(always)]
    fn take(&mut self, length: usize) -> &'a [u8] {
        let (taken, rest) = self.rest.split_at(length);
        self.rest = skip_spaces(rest);
        taken
    }
}

/// There is mostly none, or one.
#[inline(always)]
fn skip_spaces(text: &[u8]) -> &[u8] {
    match text {
        [b'!'..=u8::MAX, ..] | [] => text,
        [b' ', b'!'..=u8::MAX, ..] => &text[1..],
        _ => text.trim_ascii_start(),
    }
}

/// `None` if the text is not a number. One beyond 32 bits is bad syntax.
#[inline]
pub fn decimal(text: &[u8]) -> Result<Option<u32>, SyntaxError> {
    if text.is_empty() || !text.iter().all(u8::is_ascii_digit) {
        return Ok(None);
    }
    let value = text.iter().try_fold(0u32, |value, digit| value.checked_mul(10)?.checked_add(u32::from(digit - b'0')));
    value.map(Some).ok_or(SyntaxError::NumberTooLarge)
}

#[cfg(test)]
mod tests {
    use super::SyntaxError::*;
    use super::*;

    fn read(text: &str) -> (Option<u32>, Result<usize, SyntaxError>) {
        let mut call = Call::new(text.as_bytes());
        let count = std::iter::from_fn(|| call.parameter().transpose()).try_fold(0, |count, it| it.map(|_| count + 1));
        (call.iid.map(NonZeroU32::get), count)
    }

    #[test]
    fn each_fault_has_its_reason_and_keeps_a_sound_iid() {
        for (text, expected) in [
            (" f ( IID\t7 ,a 1,b  2 ) ", (Some(7), Ok(2))),
            ("\tf\r(\x0ca \t 1\t,\tb 2)\r", (None, Ok(2))),
            ("f(a_label_of_over_16_bytes a_value_of_over_16_bytes)", (None, Ok(1))),
            ("f(a \x7f)", (None, Err(ValueExpected))),
            ("f(a \x01)", (None, Err(ValueExpected))),
            ("f()", (None, Ok(0))),
            ("f", (None, Err(MissingParenthesis))),
            ("f(iid 7, a 1", (Some(7), Err(MissingParenthesis))),
            ("f(iid 7 a 1)", (Some(7), Err(MissingComma))),
            ("f(a 1,)", (None, Err(LabelExpected))),
            ("f(a1)", (None, Err(SpaceRequired))),
            ("f(a)", (None, Err(ValueExpected))),
            ("f(a é)", (None, Err(ValueExpected))),
            ("f(a 1) g()", (None, Err(InvalidValue))),
            ("f(iid 0)", (None, Err(InvalidValue))),
            ("f(iid 4294967296)", (None, Err(NumberTooLarge))),
        ] {
            assert_eq!(read(text), expected, "{text}");
        }
    }
}
