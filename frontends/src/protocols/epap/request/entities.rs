//! `ent_entity`, `upd_entity`, `dlt_entity` and `rtrv_entity`.

use dialbook_domain::portability::{
    EntityChanges, EntityKey, Filter, GroupCode, PointCodeParts, RowKind, Search, Update,
};
use dialbook_domain::{EntityId, Number, Span};

use super::args::{Arg, Args, Read};
use super::label::set;
use super::{Command, Label, Labels, Role, Verb};
use crate::codecs::pdbi::decimal;
use crate::protocols::epap::error::RequestError;

const MAX_ROWS: u32 = 150_000;
const ANY_CHANGE: Labels = set!(Id, Type, Pctype, Pc, Gc, Ri, Ssn, Ccgt, Ntt, Nnai, Nnp, Da, Srfimsi, Timeout);

pub const ENTER: Verb = Verb::new(Role::Update, ANY_CHANGE, |args| {
    let (key, given) = (key(args)?, changes(args)?);
    given.pctype.ok_or(RequestError::Missing(Label::Pctype))?;
    args.update(Update::EnterEntity(key, given))
});
pub const UPDATE: Verb =
    Verb::new(Role::Update, ANY_CHANGE, |args| args.update(Update::UpdateEntity(key(args)?, changes(args)?)));
pub const DELETE: Verb =
    Verb::new(Role::Update, set!(Id, Type, Timeout), |args| args.update(Update::DeleteEntity(key(args)?)));
pub const RETRIEVE: Verb = Verb::new(Role::Other, set!(Id, Bid, Eid, Type, Data, Num), retrieve);

fn retrieve(args: &Args<'_>) -> Read<Command> {
    let span = if args.has(Label::Id) {
        args.only(set!(Id, Type, Data, Num))?;
        Span::only(key(args)?.id.digits())
    } else if args.given.has_any(set!(Bid, Eid)) {
        args.span([Label::Bid, Label::Eid], Arg::number::<EntityId>)?
    } else {
        Span::ALL
    };
    let filter = Filter { entity_kind: args.optional(Label::Type, Arg::keyword)?, ..Filter::default() };
    args.search(Search { kind: RowKind::Entity, span, filter }, 1..=MAX_ROWS)
}

fn key(args: &Args<'_>) -> Read<EntityKey> {
    Ok(EntityKey { id: args.required(Label::Id, Arg::number)?, kind: args.required(Label::Type, Arg::keyword)? })
}

fn changes(args: &Args<'_>) -> Read<EntityChanges> {
    let up_to = |label, most| args.optional(label, |arg| arg.or_none(|arg| arg.quantity(0..=most)));
    let ssn = up_to(Label::Ssn, 255)?;
    // Subsystem 1 is SCCP's own management.
    if ssn == Some(Some(1)) {
        return Err(RequestError::Invalid(Label::Ssn));
    }
    Ok(EntityChanges {
        pctype: args.optional(Label::Pctype, |arg| arg.or_none(Arg::keyword))?,
        pc: args.optional(Label::Pc, |arg| arg.valid(point_code(arg.text)))?,
        gc: args.optional(Label::Gc, |arg| arg.valid(GroupCode::new(arg.text)))?,
        ri: args.optional(Label::Ri, Arg::keyword)?,
        ssn,
        ccgt: args.optional(Label::Ccgt, Arg::keyword)?,
        ntt: up_to(Label::Ntt, 255)?,
        nnai: up_to(Label::Nnai, 127)?,
        nnp: up_to(Label::Nnp, 15)?,
        da: args.optional(Label::Da, |arg| arg.or_none(Arg::keyword))?,
        srfimsi: args.optional(Label::Srfimsi, Arg::number)?,
    })
}

fn point_code(text: &[u8]) -> Option<PointCodeParts> {
    let spare = text.strip_prefix(b"s-");
    let mut parts = PointCodeParts { is_spare: spare.is_some(), numbers: Default::default() };
    for number in spare.unwrap_or(text).split(|&byte| byte == b'-') {
        parts.numbers.try_push(decimal(number).ok()??.into()).ok()?;
    }
    Some(parts)
}
