//! A table cell's value, without the formatting that people and spreadsheets add.

use std::borrow::Cow;

/// The kind of number that a column holds, which decides how it may be written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Numbering {
    Telephone,
    Imsi,
    Imei,
    Other,
}

#[derive(Debug, PartialEq, Eq)]
pub struct Number<'a> {
    /// Anything that is not understood is left in, for the caller to refuse.
    pub digits: Cow<'a, str>,
    /// A plus sign or a scheme says that no prefix has been left out.
    pub is_whole: bool,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("is in scientific notation, so a spreadsheet may have dropped digits: enter it again in a column of text")]
pub struct Scientific;

/// Without the spaces around it, and the marks that keep it text in a spreadsheet.
pub fn text(cell: &str) -> &str {
    let cell = trim(cell);
    let formula = cell.strip_prefix("=\"").and_then(|rest| rest.strip_suffix('"'));
    let apostrophe = || cell.strip_prefix('\'').map(|rest| rest.strip_suffix('\'').unwrap_or(rest));
    trim(formula.or_else(apostrophe).unwrap_or(cell))
}

pub fn number(cell: &str, numbering: Numbering) -> Result<Number<'_>, Scientific> {
    if cell.bytes().all(|byte| byte.is_ascii_digit()) {
        return Ok(Number { digits: cell.into(), is_whole: false });
    }
    let cell = text(cell);
    if is_scientific(cell) {
        return Err(Scientific);
    }
    let (cell, has_scheme) = without_scheme(cell, numbering).map_or((cell, false), |rest| (rest, true));
    let international = cell.strip_prefix('+').filter(|_| matches!(numbering, Numbering::Telephone | Numbering::Other));
    // Elsewhere a hyphen may be a range or a date. `(0)` is a digit that callers from abroad leave out.
    let has_punctuation = numbering == Numbering::Imei || (international.is_some() && !cell.contains("(0)"));
    let is_grouping = |mark: char| is_blank(mark) || (has_punctuation && "-()".contains(mark));
    let rest = international.unwrap_or(cell);
    // Programs that read a column as floating point write whole numbers so.
    let digits = rest.strip_suffix(".0").unwrap_or(rest).replace(is_grouping, "");
    // A cell that holds only formatting does not count as empty.
    let digits = if digits.is_empty() && !cell.is_empty() { cell.into() } else { digits.into() };
    Ok(Number { digits, is_whole: has_scheme || international.is_some() })
}

/// Text that is copied from a web page or a contact list brings invisible marks along.
fn is_blank(mark: char) -> bool {
    mark.is_whitespace() || matches!(mark, '\u{200b}'..='\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{feff}')
}

fn trim(text: &str) -> &str {
    text.trim_matches(is_blank)
}

fn without_scheme(cell: &str, numbering: Numbering) -> Option<&str> {
    let schemes: &[&str] = match numbering {
        Numbering::Telephone => &["msisdn-", "tel:"],
        Numbering::Imsi => &["imsi-"],
        Numbering::Imei => &["imei-"],
        Numbering::Other => &[],
    };
    let mut splits = schemes.iter().filter_map(|scheme| Some((scheme, cell.split_at_checked(scheme.len())?)));
    splits.find(|(scheme, (start, rest))| start.eq_ignore_ascii_case(scheme) && !rest.is_empty()).map(|(_, it)| it.1)
}

/// `1e5` is not, because it is three hexadecimal digits.
fn is_scientific(cell: &str) -> bool {
    let Some((mantissa, exponent)) = cell.split_once(['e', 'E']) else { return false };
    let is_of = |part: &str, marks: &str| {
        part.contains(|it: char| it.is_ascii_digit())
            && part.chars().all(|it| it.is_ascii_digit() || marks.contains(it))
    };
    is_of(mantissa, "+-.,") && is_of(exponent, "+-") && (mantissa.contains(['.', ',']) || exponent.contains(['+', '-']))
}

#[cfg(test)]
mod tests {
    use super::Numbering::*;
    use super::*;

    #[test]
    fn a_number_is_the_digits_that_it_stands_for() {
        for (cell, numbering, digits, is_whole) in [
            ("+44 7700 900123", Telephone, "447700900123", true),
            ("\u{202a}+1 (555) 010-0199\u{202c}", Telephone, "15550100199", true),
            ("tel:+447700900123", Telephone, "447700900123", true),
            ("447\u{a0}700\u{a0}900\u{a0}123", Telephone, "447700900123", false),
            ("447700900123.0", Telephone, "447700900123", false),
            ("IMSI-001010000000001", Imsi, "001010000000001", true),
            ("49-015420-323751-8", Imei, "490154203237518", false),
            ("=\"0071\"", Other, "0071", false),
            (" '0071 ", Other, "0071", false),
            ("1e5", Other, "1e5", false),
            ("=\"\"", Other, "", false),
        ] {
            assert_eq!(number(cell, numbering), Ok(Number { digits: digits.into(), is_whole }), "{cell}");
        }
    }

    #[test]
    fn what_could_mean_something_else_is_left_for_refusal() {
        for cell in ["+44 (0)7700 900123", "447700-447799", "imsi-001010000000001", "447.700.000", "+", ".0", "tel:"] {
            let digits = number(cell, Telephone).unwrap().digits;
            assert!(digits.contains(|it: char| !it.is_ascii_hexdigit()), "{cell} became {digits}");
        }
    }

    #[test]
    fn scientific_notation_is_never_guessed() {
        for cell in ["4.47701E+11", "4,47701E+11", "4.47700900123e11", "1E+05", "'4.47701E+11", "=\"1E+5\""] {
            assert_eq!(number(cell, Telephone), Err(Scientific), "{cell}");
        }
    }
}
