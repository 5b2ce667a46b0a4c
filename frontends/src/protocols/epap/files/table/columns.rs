//! A table's header: which PDBI field each column holds.

use std::borrow::Cow;

use crate::bulk::cell;
use crate::protocols::epap::request::Label;

const MAX_SHOWN_BYTES: usize = 80;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Column {
    Field(Label),
    /// Whether the row enters, updates or deletes.
    Action,
}

/// What a table's rows are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Subject {
    Subscription,
    Equipment,
    Entity,
}

impl Subject {
    /// As it ends a request's verb.
    pub fn word(self) -> &'static str {
        ["sub", "eir", "entity"][self as usize]
    }

    fn has(self, label: Label) -> bool {
        use Label::*;
        let labels: &[_] = match self {
            Self::Subscription => {
                &[Dn, Bdn, Edn, Imsi, Pt, Sp, Rn, Vms, Grn, Asd, St, Nsdn, Cgbl, Cdbl, Lsblset, Split, Force]
            }
            Self::Equipment => &[Imei, Bimei, Eimei, Svn, Allow, Gray, Block, Imsi, Force],
            Self::Entity => &[Id, Type, Pctype, Pc, Gc, Ri, Ssn, Ccgt, Ntt, Nnai, Nnp, Da, Srfimsi],
        };
        labels.contains(&label)
    }

    fn may_repeat(self, column: Column) -> bool {
        matches!(
            (self, column),
            (Self::Subscription, Column::Field(Label::Dn)) | (Self::Equipment, Column::Field(Label::Imsi))
        )
    }

    fn of(columns: &[Option<Column>]) -> Option<Self> {
        use Label::*;
        let has_any = |labels: &[Label]| labels.iter().any(|&label| columns.contains(&Some(Column::Field(label))));
        if has_any(&[Imei, Bimei]) && (has_any(&[Allow, Gray, Block]) || !has_any(&[Dn, Bdn, Sp])) {
            Some(Self::Equipment)
        } else if has_any(&[Dn, Bdn, Imsi]) {
            Some(Self::Subscription)
        } else {
            (has_any(&[Id]) && has_any(&[Type])).then_some(Self::Entity)
        }
    }
}

#[derive(Debug, PartialEq, Eq)]
pub struct Header {
    pub subject: Subject,
    /// `None` is a column that is not loaded.
    pub columns: Vec<Option<Column>>,
}

impl Header {
    /// `None` if these cells name no key, or one of them is a number.
    pub fn read(cells: &[Cow<'_, str>]) -> Option<Self> {
        let is_number =
            |cell: &str| cell.contains(|it: char| it.is_ascii_digit()) && !cell.contains(char::is_alphabetic);
        if cells.iter().any(|cell| is_number(cell)) {
            return None;
        }
        let names = Vec::from_iter(cells.iter().map(|cell| plain_name(cell)));
        let mut columns = Vec::from_iter(names.iter().map(|name| named(name)));
        if Subject::of(&columns).is_none() {
            columns.iter_mut().zip(&names).for_each(|(column, name)| *column = column.or(vaguely_named(name)));
        }
        let subject = Subject::of(&columns)?;
        for column in &mut columns {
            column.take_if(|column| matches!(*column, Column::Field(label) if !subject.has(label)));
        }
        Some(Self { subject, columns })
    }

    pub fn score(&self) -> usize {
        self.columns.iter().flatten().count()
    }

    /// Refuses two columns for one field, unless they are numbered like `dn1` and `dn2` and the field is a list.
    pub fn check(&self, cells: &[Cow<'_, str>]) -> Result<(), String> {
        let mut seen: Vec<(Column, &str)> = Vec::new();
        for (column, cell) in self.columns.iter().zip(cells).filter_map(|(column, cell)| Some(((*column)?, cell))) {
            match seen.iter().find(|(earlier, _)| *earlier == column) {
                None => seen.push((column, cell)),
                Some((_, other)) if self.subject.may_repeat(column) && plain_name(other) == plain_name(cell) => {}
                Some((_, other)) => {
                    return Err(format!("the columns {:?} and {:?} mean the same field", short(other), short(cell)));
                }
            }
        }
        Ok(())
    }
}

/// For a message.
pub fn short(name: &str) -> &str {
    &name[..name.floor_char_boundary(MAX_SHOWN_BYTES)]
}

/// In lower case, without spaces, punctuation, a comment in brackets or a number at the end.
fn plain_name(cell: &str) -> String {
    let name = cell::text(cell).split(['(', '[']).next().unwrap_or_default();
    let name: String = name.chars().filter(|it| it.is_alphanumeric()).map(|it| it.to_ascii_lowercase()).collect();
    name.trim_end_matches(|it: char| it.is_ascii_digit()).to_owned()
}

fn named(name: &str) -> Option<Column> {
    Some(Column::Field(match name {
        "action" | "operation" => return Some(Column::Action),
        "msisdn" | "mdn" | "directorynumber" | "phonenumber" | "telephonenumber" | "mobilenumber" => Label::Dn,
        "subscribernumber" | "portednumber" => Label::Dn,
        "startdn" | "firstdn" | "begindn" | "startmsisdn" | "firstmsisdn" | "rangestart" => Label::Bdn,
        "enddn" | "lastdn" | "endmsisdn" | "lastmsisdn" | "rangeend" => Label::Edn,
        "supi" => Label::Imsi,
        "routingnumber" | "routingprefix" | "lrn" | "nrn" => Label::Rn,
        "portabilitytype" | "porttype" => Label::Pt,
        "signallingpoint" | "signalingpoint" | "hlr" => Label::Sp,
        "voicemailserver" => Label::Vms,
        "genericroutingnumber" => Label::Grn,
        "pei" => Label::Imei,
        "startimei" | "firstimei" | "beginimei" => Label::Bimei,
        "endimei" | "lastimei" => Label::Eimei,
        "allowed" | "allowlist" | "whitelist" | "whitelisted" => Label::Allow,
        "graylist" | "greylist" | "graylisted" | "greylisted" => Label::Gray,
        "blocked" | "blocklist" | "blacklist" | "blacklisted" => Label::Block,
        _ => Label::named(name.as_bytes())?,
    }))
}

/// These may as well be a row's number or a date, so they count only where nothing else is a key.
fn vaguely_named(name: &str) -> Option<Column> {
    Some(Column::Field(match name {
        "number" | "phone" | "telephone" | "mobile" | "tn" => Label::Dn,
        "start" | "first" | "from" | "begin" => Label::Bdn,
        "end" | "last" | "to" => Label::Edn,
        _ => return None,
    }))
}
