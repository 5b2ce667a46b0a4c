//! What a cell's number format says of its number. The rest of a style is not read.

use std::collections::HashMap;
use std::io::{self, Read};

use super::MAX_CELL_BYTES;
use super::xml::{Element, Xml};
use crate::admission::overload::Reservation;

pub const DATE: &str = "(a date or time)";
/// The memory for a format or a style, in a map or a list that is growing.
const ITEM_BYTES: usize = 32;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum NumberFormat {
    #[default]
    Plain,
    /// With leading zeros, to this many digits.
    Padded(u16),
    Scientific,
    Date,
}

/// Those of the cell styles, in order. `memory` is to be kept as long as they are.
pub fn read(part: Option<Xml<impl Read>>, memory: &mut Reservation) -> io::Result<Vec<NumberFormat>> {
    let (mut custom, mut styles) = (HashMap::new(), Vec::new());
    let Some(mut xml) = part else { return Ok(styles) };
    while let Some((is_formats, is_styles, list)) =
        xml.next(Element::DOCUMENT, |tag| Ok((tag.name() == "numFmts", tag.name() == "cellXfs", tag.element)))?
    {
        if is_formats {
            xml.for_each(list, "numFmt", |tag| {
                if let (Some(id), Some(code)) = (tag.number("numFmtId")?, tag.attribute("formatCode")?) {
                    memory.grow(ITEM_BYTES)?;
                    custom.insert(id, NumberFormat::of_code(&code));
                }
                Ok(())
            })?;
        } else if is_styles {
            xml.for_each(list, "xf", |tag| {
                let id = tag.number("numFmtId")?.unwrap_or(0);
                memory.grow(ITEM_BYTES)?;
                styles.push(custom.get(&id).copied().unwrap_or_else(|| NumberFormat::built_in(id)));
                Ok(())
            })?;
        }
    }
    Ok(styles)
}

impl NumberFormat {
    fn built_in(id: u32) -> Self {
        match id {
            11 | 48 => Self::Scientific,
            14..=22 | 27..=36 | 45..=47 | 50..=58 => Self::Date,
            _ => Self::Plain,
        }
    }

    fn of_code(code: &str) -> Self {
        if shows_time(code) {
            Self::Date
        } else if code.contains("E+") {
            Self::Scientific
        } else if code.chars().all(|mark| "0 \\-".contains(mark)) {
            Self::Padded(code.matches('0').count().min(MAX_CELL_BYTES) as u16)
        } else {
            Self::Plain
        }
    }

    pub fn show(self, number: f64) -> String {
        let plain = number.to_string();
        // A spreadsheet keeps 15 digits. One that has read `4.47701E+11` from text keeps those six, and that format.
        let may_lack_digits = plain.len() > 15 || (self == Self::Scientific && plain.ends_with("00000"));
        match self {
            Self::Date => DATE.into(),
            _ if may_lack_digits => format!("{number:E}").replace('E', "E+").replace("+-", "-"),
            Self::Padded(width) => format!("{plain:0>width$}", width = width.into()),
            Self::Plain | Self::Scientific => plain,
        }
    }
}

/// Whether the section for positive numbers has a field of a date, a time or a duration.
fn shows_time(code: &str) -> bool {
    let (mut fields, mut marks) = (String::new(), code.chars().map(|mark| mark.to_ascii_lowercase()));
    while let Some(mark) = marks.next() {
        match mark {
            ';' => break,
            '"' => _ = marks.find(|&mark| mark == '"'),
            '\\' | '_' | '*' => _ = marks.next(),
            // A colour, a condition, a currency, or elapsed time such as `[hh]`.
            '[' => {
                let inside = String::from_iter(marks.by_ref().take_while(|&mark| mark != ']'));
                if !inside.is_empty() && ['h', 'm', 's'].iter().any(|&unit| inside.chars().all(|mark| mark == unit)) {
                    return true;
                }
            }
            _ => fields.push(mark),
        }
    }
    let fields = ["general", "e+", "e-"].iter().fold(fields, |fields, word| fields.replace(word, ""));
    // The last three letters are years and eras of other calendars, and `aaa` is a weekday.
    fields.contains(['y', 'm', 'd', 'h', 's', 'b', 'e', 'g']) || fields.contains("aaa") || fields.contains("a/p")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_number_keeps_its_digits_and_the_zeros_that_its_format_shows() {
        for (number, code, text) in [
            (447_700_900_123.0, "General", "447700900123"),
            (447_700_900_123.0, "0.00E+00", "447700900123"),
            (447_701_000_000.0, "General", "447701000000"),
            (447_701_000_000.0, "0.00E+00", "4.47701E+11"),
            (4_901_542_032_375_180.0, "0", "4.90154203237518E+15"),
            (71.0, "0000", "0071"),
            (71.0, "#,##0.00", "71"),
            (1.5, "", "1.5"),
        ] {
            assert_eq!(NumberFormat::of_code(code).show(number), text);
        }
    }

    #[test]
    fn a_date_is_never_taken_for_a_number_nor_a_label_for_a_date() {
        for code in ["DD/MM/YYYY", "[$-409]h:mm AM/PM;@", "[hh]", "\"on \"d", "[$-411]ggge", "aaaa"] {
            assert_eq!(NumberFormat::of_code(code).show(45000.0), DATE, "{code}");
        }
        for code in ["0\" days\"", "[Red]General", "\\d0", "0_s", "0;mm", "[$€-407]0", "0.0e+0", "@"] {
            assert_eq!(NumberFormat::of_code(code).show(45001.0), "45001", "{code}");
        }
    }
}
