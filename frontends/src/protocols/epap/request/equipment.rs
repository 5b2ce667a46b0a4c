//! `ent_eir`, `upd_eir`, `dlt_eir` and `rtrv_eir`.

use dialbook_domain::portability::{
    Filter, ImeiChanges, ListChanges, Lookup, MatchKind, NumberList, RowKind, Search, Update,
};
use dialbook_domain::{Digits, Imei, Imsi, Number, Span};

use super::args::{Arg, Args, MAX_ROWS, Read};
use super::label::set;
use super::{Command, Label, Labels, Role, Shape, Verb};
use crate::protocols::epap::error::{Code, RequestError};
use crate::protocols::epap::keywords::Detail;

const LISTS: Labels = set!(Allow, Gray, Block);
const ENDS: Labels = set!(Bimei, Eimei);
const ANY_CHANGE: Labels = set!(Imei, Svn, Imsi, Force, Timeout; ENDS, LISTS);
const BLOCK_CHANGE: Labels = set!(Force, Timeout; ENDS, LISTS);

pub const ENTER: Verb = Verb::new(Role::Update, ANY_CHANGE, enter).repeating(Label::Imsi).short();
pub const UPDATE: Verb = Verb::new(Role::Update, ANY_CHANGE, update).repeating(Label::Imsi);
pub const DELETE: Verb = Verb::new(Role::Update, set!(Imei, Imsi, Timeout; ENDS), delete).repeating(Label::Imsi);
pub const RETRIEVE: Verb = Verb::new(Role::Other, set!(Imei, Imsi, Type, Data, Num; ENDS, LISTS), retrieve);

fn enter(args: &Args<'_>) -> Read<Command> {
    let force = args.force()?;
    args.update(if args.given.has_any(ENDS) {
        args.only(BLOCK_CHANGE)?;
        Update::EnterImeiBlock(span(args)?, lists(args)?)
    } else {
        Update::EnterImei { imei: args.required(Label::Imei, imei)?, given: changes(args)?, force }
    })
}

fn update(args: &Args<'_>) -> Read<Command> {
    args.force()?;
    args.update(if args.given.has_any(ENDS) {
        args.only(BLOCK_CHANGE)?;
        Update::UpdateImeiBlock(span(args)?, lists(args)?)
    } else {
        Update::UpdateImei(args.required(Label::Imei, imei)?, changes(args)?)
    })
}

fn delete(args: &Args<'_>) -> Read<Command> {
    if args.given.has_any(ENDS) {
        args.only(set!(Timeout; ENDS))?;
        return args.update(Update::DeleteImeiBlock(span(args)?));
    }
    let means_all = args.iter().filter(|arg| arg.label == Label::Imsi).all(|arg| arg.text == b"all");
    args.update(match (args.optional(Label::Imei, imei)?, args.has(Label::Imsi)) {
        (Some(imei), false) => Update::DeleteImei(imei),
        (Some(imei), true) if means_all => Update::UnlistImsis(imei, None),
        (Some(imei), true) => Update::UnlistImsis(imei, Some(imsis(args)?)),
        (None, true) if !means_all => Update::UnlistImsisEverywhere(imsis(args)?),
        (None, _) => return Err(RequestError::Missing(Label::Imei)),
    })
}

fn retrieve(args: &Args<'_>) -> Read<Command> {
    let detail = args.detail()?;
    if detail == Detail::Entities {
        return Err(RequestError::Invalid(Label::Data));
    }
    if !args.given.has_any(ENDS) {
        let lookup = Lookup::Imei(args.required(Label::Imei, imei)?);
        args.only(set!(Imei, Data, Num))?;
        args.limit(0..=MAX_ROWS)?;
        return Ok(Command::Lookup(lookup, Shape { detail, kind: RowKind::Imei }));
    }
    let (kind, form) = match args.optional(Label::Type, Arg::keyword)? {
        Some(MatchKind::Block) => (RowKind::ImeiBlock, set!(Type, Data, Num; ENDS, LISTS)),
        Some(MatchKind::Single) | None => (RowKind::Imei, set!(Imsi, Type, Data, Num; ENDS, LISTS)),
    };
    args.only(form)?;
    let filter = Filter { lists: lists(args)?, imsi: args.optional(Label::Imsi, Arg::imsi)?, ..Filter::default() };
    args.search(Search { kind, span: span(args)?, filter }, 0..=MAX_ROWS)
}

/// Checks a 15th digit, and drops it.
fn imei(arg: &Arg<'_>) -> Read<Imei> {
    let given = arg.valid(Digits::parse(arg.text))?;
    if given.len() < Digits::MAX_LEN {
        return arg.number();
    }
    let imei = arg.valid(Digits::new(given.len() - 1, given.value() >> 4).and_then(Imei::new))?;
    if imei.check_digit() == given.value() & 0xf { Ok(imei) } else { Err(RequestError::CheckDigit(arg.label, given)) }
}

fn span(args: &Args<'_>) -> Read<Span> {
    args.span([Label::Bimei, Label::Eimei], imei)
}

fn imsis(args: &Args<'_>) -> Read<NumberList<Imsi>> {
    args.several(Label::Imsi, Arg::imsi, Code::ImeiImsiLimit)
}

fn lists(args: &Args<'_>) -> Read<ListChanges> {
    let list = |label| args.optional(label, Arg::keyword);
    Ok(ListChanges { allow: list(Label::Allow)?, gray: list(Label::Gray)?, block: list(Label::Block)? })
}

fn changes(args: &Args<'_>) -> Read<ImeiChanges> {
    let svn = args.optional(Label::Svn, |arg| arg.quantity(0..=99))?;
    Ok(ImeiChanges { lists: lists(args)?, svn, imsis: imsis(args)? })
}
