//! Entering and retrieving one DN, which most requests do, read in one pass.
//!
//! Whatever is not read here, and so every error, is left to [`parse`](super::parse). What is read means the same there.

use dialbook_domain::portability::{Fields, Lookup, NumberList, RowKind, Update};
use dialbook_domain::{Dn, Number};

use super::subscriptions::MAX_PT;
use super::{MAX_ENTER_BYTES, Shape};
use crate::codecs::pdbi::{Cursor, Iid};
use crate::protocols::epap::keywords::Detail;
use crate::protocols::epap::prefixes::{Prefix, WHOLE};

pub struct Retrieve {
    pub iid: Iid,
    dn: Dn,
}

pub struct Enter {
    pub iid: Iid,
    dn: Dn,
    fields: Fields,
    force: bool,
}

impl Retrieve {
    pub const SHAPE: Shape = Shape { detail: Detail::All, kind: RowKind::Dn };

    /// The request that `input` starts with, and its length up to the closing parenthesis.
    #[inline(always)]
    pub fn read(input: &[u8], prefix: Prefix) -> Option<(Self, usize)> {
        let mut cursor = Cursor { rest: input.strip_prefix(b"rtrv_sub")? };
        let iid = cursor.open()?;
        let dn = if cursor.label(b"dn") { dn(&mut cursor, prefix)? } else { return None };
        Some((Self { iid, dn }, close(cursor, input)?))
    }

    #[inline(always)]
    pub fn lookup(self) -> Lookup {
        Lookup::Dn { dn: self.dn, only: None, filter: None }
    }
}

impl Enter {
    /// The request that `input` starts with, and its length up to the closing parenthesis.
    #[inline(always)]
    pub fn read(input: &[u8], prefix: Prefix) -> Option<(Self, usize)> {
        let mut cursor = Cursor { rest: input.strip_prefix(b"ent_sub")? };
        let iid = cursor.open()?;
        let (mut key, mut force, mut fields) = (None, None, Fields::default());
        loop {
            if cursor.label(b"dn") {
                set_once(&mut key, dn(&mut cursor, prefix))?;
            } else if cursor.label(b"pt") {
                set_once(&mut fields.pt, cursor.decimal().filter(|&pt| pt <= MAX_PT).map(|pt| pt as u8))?;
            } else if cursor.label(b"rn") {
                set_once(&mut fields.rn, cursor.digits().and_then(Number::new))?;
            } else if cursor.label(b"sp") {
                set_once(&mut fields.sp, cursor.digits().and_then(Number::new))?;
            } else if cursor.label(b"vms") {
                set_once(&mut fields.vms, cursor.digits().and_then(Number::new))?;
            } else if cursor.label(b"grn") {
                set_once(&mut fields.grn, cursor.digits().and_then(Number::new))?;
            } else if cursor.label(b"asd") {
                set_once(&mut fields.asd, cursor.digits().and_then(Number::new))?;
            } else if cursor.label(b"force") {
                set_once(&mut force, if cursor.eat(b"yes") { Some(true) } else { cursor.eat(b"no").then_some(false) })?;
            } else {
                return None;
            }
            if !cursor.comma() {
                break;
            }
        }
        if fields.sp.is_some() && fields.rn.is_some() {
            return None;
        }
        Some((Self { iid, dn: key?, fields, force: force.unwrap_or(false) }, close(cursor, input)?))
    }

    #[inline(always)]
    pub fn update(self) -> Update {
        let mut dns = NumberList::new();
        dns.push(self.dn);
        Update::EnterDns { dns, fields: self.fields, force: self.force }
    }
}

#[inline(always)]
fn dn(cursor: &mut Cursor<'_>, prefix: Prefix) -> Option<Dn> {
    let is_whole = cursor.eat(&[WHOLE]);
    let digits = cursor.digits()?;
    Dn::new(match prefix.0 {
        Some(prefix) if !is_whole => prefix.join(digits)?,
        _ => digits,
    })
}

#[inline(always)]
fn set_once<T>(field: &mut Option<T>, value: Option<T>) -> Option<()> {
    field.replace(value?).is_none().then_some(())
}

#[inline(always)]
fn close(mut cursor: Cursor<'_>, input: &[u8]) -> Option<usize> {
    cursor.token(b")").then(|| input.len() - cursor.rest.len()).filter(|&length| length <= MAX_ENTER_BYTES)
}

#[cfg(test)]
mod tests {
    use dialbook_domain::Digits;
    use dialbook_domain::portability::Settings;

    use super::super::{Command, parse};
    use super::*;

    /// Whether the text is read in one pass. If it is, `parse` must agree.
    fn is_read(text: &[u8], dn_prefix: Option<Digits>) -> bool {
        let (settings, shown) = (Settings { dn_prefix, ..Settings::default() }, text.escape_ascii());
        if let Some((enter, length)) = Enter::read(text, Prefix(dn_prefix)) {
            let request = parse(&text[..length], &settings);
            let Ok(Command::Update(update, None)) = request.command else { panic!("{shown}") };
            assert_eq!((enter.iid, format!("{:?}", enter.update())), (request.iid, format!("{update:?}")), "{shown}");
        } else if let Some((retrieve, length)) = Retrieve::read(text, Prefix(dn_prefix)) {
            let request = parse(&text[..length], &settings);
            let Ok(Command::Lookup(Lookup::Dn { dn, only: None, filter: None }, shape)) = request.command else {
                panic!("{shown}")
            };
            assert_eq!((retrieve.iid, retrieve.dn), (request.iid, dn), "{shown}");
            assert!(shape.detail == Retrieve::SHAPE.detail && shape.kind == Retrieve::SHAPE.kind);
        } else {
            return false;
        }
        true
    }

    #[test]
    fn it_agrees_with_the_full_grammar_on_every_change_of_one_byte() {
        for sound in [
            "rtrv_sub(dn 447700900123)",
            "rtrv_sub ( iid 4294967295 ,dn\t#123456789abcdef )",
            "ent_sub(dn 447700900123, pt 1, rn d101)",
            "ent_sub(iid 1,force yes,sp  0a , asd 1234567890,pt 036,dn 12345)",
            "ent_sub(vms 1, grn 123456789012345, force no, dn 1234567890123)",
        ] {
            for prefix in [None, Digits::parse(b"44")] {
                assert!(is_read(sound.as_bytes(), prefix), "{sound}");
                for at in 0..sound.len() {
                    let (head, tail) = sound.as_bytes().split_at(at);
                    assert!(!is_read(head, prefix));
                    is_read(&[head, &tail[1..]].concat(), prefix);
                    for byte in 0..=u8::MAX {
                        is_read(&[head, &[byte], tail].concat(), prefix);
                        is_read(&[head, &[byte], &tail[1..]].concat(), prefix);
                    }
                }
            }
        }
    }

    #[test]
    fn other_requests_are_left_to_the_full_grammar() {
        let padding = " ".repeat(MAX_ENTER_BYTES);
        for more in ["dn 54321", "pt 1, pt 1", "sp 1, rn 2", "pt 18446744073709551617", "timeout 1", "iid 1"] {
            assert!(!is_read(format!("ent_sub(dn 12345, {more})").as_bytes(), None), "{more}");
        }
        assert!(!is_read(format!("ent_sub(dn 12345{padding})").as_bytes(), None));
        assert!(!is_read(b"ent_sub(pt 1)", None));
    }
}
