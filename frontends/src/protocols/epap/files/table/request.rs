//! From a row to the PDBI request that it stands for.

use std::borrow::Cow;

use super::columns::{Column, Header};
use crate::bulk::Cause;
use crate::bulk::cell::{self, Number, Numbering};
use crate::bulk::sheet::Row;
use crate::protocols::epap::error::Code;
use crate::protocols::epap::prefixes::WHOLE;
use crate::protocols::epap::request::Label;

/// Of a cell, in a message.
const MAX_SHOWN_CHARACTERS: usize = 40;

/// Every value is checked to be one word, so no cell can add a parameter or a request.
pub fn of_row(header: &Header, row: &Row<'_>) -> Result<String, Cause> {
    let cells = row.cells.map_err(|error| cause(Code::ParseFailed, error.to_string()))?;
    let (width, is_loaded) = (header.columns.len(), |columns: &[Option<_>]| columns.iter().any(Option::is_some));
    if cells.iter().skip(width).any(|cell| !cell.is_empty()) {
        return Err(cause(Code::ParseFailed, format!("The row has more cells than the header's {width}")));
    } else if row.is_unended && header.columns.get(cells.len()..).is_some_and(is_loaded) {
        return Err(cause(Code::ParseFailed, "The file ends in the middle of this row".into()));
    }
    let filled = || {
        let loaded = header.columns.iter().zip(cells).filter_map(|(column, cell)| Some(((*column)?, &**cell)));
        loaded.filter(|(_, cell)| !cell::text(cell).is_empty())
    };
    let verb = filled().find(|&(column, _)| column == Column::Action).map_or(Ok("ent"), |(_, cell)| verb(cell))?;
    let (mut request, mut separator) = (format!("{verb}_{}(", header.subject.word()), "");
    for (column, cell) in filled() {
        // A list of deletions often has the record's other fields too.
        if let Column::Field(label) = column
            && (verb != "dlt" || is_key(label))
        {
            let value = value(label, cell).map_err(|problem| invalid(label.word(), cell, &problem))?;
            request.extend([separator, label.word(), " ", &value]);
            separator = ", ";
        }
    }
    Ok(request + ")")
}

fn is_key(label: Label) -> bool {
    use Label::*;
    matches!(label, Dn | Bdn | Edn | Imsi | Imei | Bimei | Eimei | Id | Type)
}

fn verb(cell: &str) -> Result<&'static str, Cause> {
    match &*cell::text(cell).to_ascii_lowercase() {
        "ent" | "enter" | "add" | "insert" | "create" => Ok("ent"),
        "upd" | "update" | "change" | "modify" => Ok("upd"),
        "dlt" | "delete" | "remove" => Ok("dlt"),
        _ => Err(invalid("action", cell, "is none of enter, update and delete")),
    }
}

fn value(label: Label, cell: &str) -> Result<Cow<'_, str>, String> {
    use Label::*;
    let text = cell::text(cell);
    let is_word = text.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-');
    match label {
        _ if text.eq_ignore_ascii_case("none") => Ok(text.into()),
        Cgbl | Cdbl | Split | Force | Allow | Gray | Block | Ccgt => match &*text.to_ascii_lowercase() {
            "yes" | "y" | "true" | "1" | "x" => Ok("yes".into()),
            "no" | "n" | "false" | "0" => Ok("no".into()),
            _ => Err("is neither yes nor no".into()),
        },
        Type | Pctype | Pc | Gc | Ri | Da => is_word.then_some(text.into()).ok_or_else(|| "is not one word".into()),
        Dn | Bdn | Edn | Nsdn => number(text, Numbering::Telephone),
        Imsi => number(text, Numbering::Imsi),
        Imei | Bimei | Eimei => number(text, Numbering::Imei),
        _ => number(text, Numbering::Other),
    }
}

fn number(text: &str, numbering: Numbering) -> Result<Cow<'_, str>, String> {
    let (takes_prefix, mark) = (matches!(numbering, Numbering::Telephone | Numbering::Imsi), char::from(WHOLE));
    let marked = text.strip_prefix(mark).filter(|_| takes_prefix);
    let Number { digits, is_whole } = cell::number(marked.unwrap_or(text), numbering).map_err(|it| it.to_string())?;
    if digits.is_empty() || !digits.bytes().all(|byte| byte.is_ascii_hexdigit()) {
        return Err("is not a number of plain digits".into());
    }
    Ok(if takes_prefix && (is_whole || marked.is_some()) { format!("{mark}{digits}").into() } else { digits })
}

fn invalid(column: &str, cell: &str, problem: &str) -> Cause {
    let shown: String = cell.chars().take(MAX_SHOWN_CHARACTERS).collect();
    cause(Code::InvalidValue, format!("{column} {shown:?} {problem}"))
}

fn cause(code: Code, reason: String) -> Cause {
    Cause { code: code as u32, name: code.described().0.into(), reason }
}
