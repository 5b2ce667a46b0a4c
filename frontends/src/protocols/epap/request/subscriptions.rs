//! `ent_sub`, `upd_sub`, `dlt_sub` and `rtrv_sub`. The keys that are given choose the form: DNs, an IMSI, or a block.

use dialbook_domain::portability::{
    BlockFields, FieldChanges, Filter, Lookup, MatchKind, NumberList, RowKind, Search, SubscriberType, Update,
};
use dialbook_domain::{Dn, Number, Span};

use super::args::{Arg, Args, MAX_ROWS, Read};
use super::label::set;
use super::{Command, Label, Labels, Role, Shape, Verb};
use crate::protocols::epap::error::{Code, RequestError};

pub const MAX_PT: u32 = 36;

const FIELDS: Labels = set!(Pt, Sp, Rn, Vms, Grn, Asd, St, Nsdn, Cgbl, Cdbl, Lsblset);
const ENDS: Labels = set!(Bdn, Edn);
const WRITING: Labels = set!(Force, Timeout);
const READING: Labels = set!(Data, Num);
const ANY_CHANGE: Labels = set!(Dn, Imsi, Split, Svn; ENDS, FIELDS, WRITING);

pub const ENTER: Verb = Verb::new(Role::Update, ANY_CHANGE, enter).repeating(Label::Dn).short();
pub const UPDATE: Verb = Verb::new(Role::Update, ANY_CHANGE, update).repeating(Label::Dn);
pub const DELETE: Verb = Verb::new(Role::Update, set!(Dn, Imsi, Timeout; ENDS), delete);
pub const RETRIEVE: Verb =
    Verb::new(Role::Other, set!(Dn, Imsi, Bimsi, Eimsi, Type, Split; ENDS, FIELDS, READING), retrieve);

fn enter(args: &Args<'_>) -> Read<Command> {
    let force = args.force()?;
    args.update(if args.given.has_any(ENDS) {
        args.only(set!(Split; ENDS, FIELDS, WRITING))?;
        let (span, split) = (block(args)?, args.optional(Label::Split, Arg::keyword)?.unwrap_or(true));
        Update::EnterBlock(span, BlockFields { fields: new_fields(args)?.values(), split })
    } else if args.has(Label::Imsi) {
        args.only(set!(Imsi, Dn, Sp; WRITING))?;
        let (imsi, dns) = (args.required(Label::Imsi, Arg::imsi)?, dns(args)?);
        let sp = args.optional(Label::Sp, Arg::number)?;
        if dns.is_empty() && sp.is_none() {
            return Err(RequestError::Missing(Label::Sp));
        }
        Update::EnterImsi { imsi, dns, sp, force }
    } else {
        args.only(set!(Dn; FIELDS, WRITING))?;
        Update::EnterDns { dns: some_dns(args)?, fields: new_fields(args)?.values(), force }
    })
}

fn update(args: &Args<'_>) -> Read<Command> {
    args.force()?;
    args.update(if args.given.has_any(ENDS) {
        args.only(set!(Split; ENDS, FIELDS, WRITING))?;
        let (span, split) = (block(args)?, args.optional(Label::Split, Arg::keyword)?);
        Update::UpdateBlock { span, changes: fields(args, FIELDS)?, split }
    } else if args.has(Label::Imsi) && args.has(Label::Dn) {
        args.only(set!(Imsi, Dn; WRITING))?;
        Update::MoveDnsTo(args.required(Label::Imsi, Arg::imsi)?, dns(args)?)
    } else if args.has(Label::Imsi) {
        args.only(set!(Imsi, Sp; WRITING))?;
        Update::ChangeSp(args.required(Label::Imsi, Arg::imsi)?, args.required(Label::Sp, Arg::number)?)
    } else {
        args.only(set!(Dn; FIELDS, WRITING))?;
        let (dns, changes) = (some_dns(args)?, fields(args, FIELDS)?);
        if matches!((changes.sp, changes.rn), (Some(sp), Some(rn)) if sp.or(rn).is_some()) {
            return Err(SP_WITH_RN);
        }
        Update::UpdateDns(dns, changes)
    })
}

fn delete(args: &Args<'_>) -> Read<Command> {
    args.update(if args.given.has_any(ENDS) {
        args.only(set!(Timeout; ENDS))?;
        Update::DeleteBlock(block(args)?)
    } else if args.has(Label::Imsi) {
        args.only(set!(Imsi, Timeout))?;
        Update::DeleteImsi(args.required(Label::Imsi, Arg::imsi)?)
    } else {
        Update::DeleteDn(args.required(Label::Dn, Arg::dn)?)
    })
}

fn retrieve(args: &Args<'_>) -> Read<Command> {
    if args.given.has_any(set!(Bimsi, Eimsi)) {
        args.only(set!(Bimsi, Eimsi, Sp; READING))?;
        let span = args.span([Label::Bimsi, Label::Eimsi], Arg::imsi)?;
        return args.search(Search { kind: RowKind::Imsi, span, filter: filter(args)? }, 1..=MAX_ROWS);
    }
    let only = args.optional(Label::Type, Arg::keyword)?;
    let kind = if only == Some(MatchKind::Block) { RowKind::Block } else { RowKind::Dn };
    if args.given.has_any(ENDS) {
        args.only(set!(Type, Split; ENDS, FIELDS, READING))?;
        let span = args.span([Label::Bdn, Label::Edn], Arg::dn)?;
        return args.search(Search { kind, span, filter: filter(args)? }, 1..=MAX_ROWS);
    }
    args.limit(1..=MAX_ROWS)?;
    let detail = args.detail()?;
    if args.has(Label::Imsi) {
        args.only(set!(Imsi; READING))?;
        let imsi = args.required(Label::Imsi, Arg::imsi)?;
        return Ok(Command::Lookup(Lookup::Imsi(imsi), Shape { detail, kind: RowKind::Imsi }));
    }
    let dn = args.required(Label::Dn, Arg::dn)?;
    let filter = if args.given.has_any(set!(Split; FIELDS)) { Some(Box::new(filter(args)?)) } else { None };
    Ok(Command::Lookup(Lookup::Dn { dn, only, filter }, Shape { detail, kind }))
}

#[inline(always)]
fn dns(args: &Args<'_>) -> Read<NumberList<Dn>> {
    args.several(Label::Dn, Arg::dn, Code::ImsiDnLimit)
}

#[inline(always)]
fn some_dns(args: &Args<'_>) -> Read<NumberList<Dn>> {
    if args.has(Label::Dn) { dns(args) } else { Err(RequestError::Missing(Label::Dn)) }
}

fn block(args: &Args<'_>) -> Read<Span> {
    let span = args.span([Label::Bdn, Label::Edn], Arg::dn)?;
    if span.has_one_length() { Ok(span) } else { Err(RequestError::BadArgs("bdn and edn differ in length")) }
}

const SP_WITH_RN: RequestError = RequestError::BadArgs("sp and rn exclude each other");

/// Of a new record, only `pt` can be `none`.
#[inline(always)]
fn new_fields(args: &Args<'_>) -> Read<FieldChanges> {
    let fields = fields(args, set!(Pt))?;
    if args.has(Label::Nsdn) && !args.has(Label::St) { Err(RequestError::Missing(Label::St)) } else { Ok(fields) }
}

fn filter(args: &Args<'_>) -> Read<Filter> {
    Ok(Filter { fields: fields(args, FIELDS)?, split: args.optional(Label::Split, Arg::keyword)?, ..Filter::default() })
}

#[inline(always)]
fn fields(args: &Args<'_>, clearable: Labels) -> Read<FieldChanges> {
    fn number<N: Number>(arg: &Arg<'_>) -> Read<Option<Option<N>>> {
        arg.or_none(Arg::number).map(Some)
    }

    let mut fields = FieldChanges::default();
    for arg in args.iter().filter(|arg| FIELDS.has(arg.label)) {
        match arg.label {
            label if !clearable.has(label) && arg.text == b"none" => return Err(RequestError::Invalid(label)),
            Label::Pt => fields.pt = Some(arg.or_none(|arg| arg.quantity(0..=MAX_PT))?),
            Label::Sp => fields.sp = number(arg)?,
            Label::Rn => fields.rn = number(arg)?,
            Label::Vms => fields.vms = number(arg)?,
            Label::Grn => fields.grn = number(arg)?,
            Label::Asd => fields.asd = number(arg)?,
            Label::St => {
                fields.st = Some([SubscriberType::Public, SubscriberType::Private][arg.quantity::<usize>(0..=1)?])
            }
            Label::Nsdn => fields.nsdn = Some(arg.or_none(Arg::dn)?),
            Label::Cgbl => fields.cgbl = Some(arg.keyword()?),
            Label::Cdbl => fields.cdbl = Some(arg.keyword()?),
            Label::Lsblset => fields.lsblset = Some(arg.or_none(|arg| arg.quantity(1..=255))?),
            _ => {}
        }
    }
    if fields.sp.flatten().is_some() && fields.rn.flatten().is_some() { Err(SP_WITH_RN) } else { Ok(fields) }
}
