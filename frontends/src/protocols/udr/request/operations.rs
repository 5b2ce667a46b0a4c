//! `<req name="operation">`: pool membership, and Reset.

use dialbook_domain::subscribers::{
    Command, Key, KeyKind, PoolId, ProfileHolder, RowCommand, Scope, SubscriberError, Target,
};

use super::syntax::Condition;
use super::target::Sorted;
use super::{Plan, Request, rows};
use crate::protocols::udr::reply::View;

const MAX_MEMBERS_AT_ONCE: usize = 25;

pub fn plan(request: &Request<'_>) -> Result<Plan, SubscriberError> {
    let req = &request.req;
    let name = req.operation.ok_or(SubscriberError::Incomplete)?.to_ascii_lowercase();
    let target = |holder| Sorted::new(&req.conditions)?.into_target(holder, false);
    Ok(match name.as_str() {
        "reset" => (reset(request, req.entity.ok_or(SubscriberError::Incomplete)?)?, View::Nothing),
        "resetquota" => (reset(request, "QuotaEntity")?, View::Nothing),
        "addpoolmember" => (members(&req.conditions, Command::AddMembers)?, View::Nothing),
        "delpoolmember" => (members(&req.conditions, Command::RemoveMembers)?, View::Nothing),
        "getpoolid" => match target(ProfileHolder::Subscriber)? {
            (Target::Subscriber(keys), others) if others.is_empty() => (Command::FindPool(keys), View::PoolId),
            _ => return Err(SubscriberError::Incomplete),
        },
        "getpoolmembers" => match target(ProfileHolder::Pool)? {
            (Target::Pool(pool), others) if others.is_empty() => {
                (Command::ListMembers(pool, Scope::Here), View::Members)
            }
            _ => return Err(SubscriberError::Incomplete),
        },
        "getallpoolmembers" => match target(ProfileHolder::Pool)? {
            (Target::Pool(pool), options) => all_members(request, pool, &options)?,
            _ => return Err(SubscriberError::Incomplete),
        },
        _ => return Err(SubscriberError::Incomplete),
    })
}

fn reset(request: &Request<'_>, entity: &str) -> Result<Command, SubscriberError> {
    let unknown = if ProfileHolder::named(entity).is_some() {
        SubscriberError::NotResettable
    } else {
        SubscriberError::UnknownEntity
    };
    let (holder, document) = request.setup.schema.entity(entity).ok_or(unknown)?;
    let layout =
        Some(document.transparent_layout()?).filter(|own| own.is_resettable()).ok_or(SubscriberError::NotResettable)?;
    let (target, others) = Sorted::new(&request.req.conditions)?.into_target(holder, request.is_range)?;
    Ok(Command::Rows(target, document, RowCommand::Reset(rows::filter(layout, &others)?)))
}

fn members(parameters: &[Condition<'_>], command: fn(PoolId, Vec<Key>) -> Command) -> Result<Command, SubscriberError> {
    let Sorted { keys, pool, others } = Sorted::new(parameters)?;
    let is_sound = (1..=MAX_MEMBERS_AT_ONCE).contains(&keys.len()) && others.is_empty();
    pool.filter(|_| is_sound).map(|pool| command(pool, keys)).ok_or(SubscriberError::Incomplete)
}

fn all_members(request: &Request<'_>, pool: PoolId, options: &[Condition<'_>]) -> Result<Plan, SubscriberError> {
    let (mut only, mut scope) = (None, Scope::Here);
    for (name, value) in options {
        match (name.to_ascii_lowercase().as_str(), value.to_ascii_lowercase().as_str()) {
            ("addresslist", "imsi") => only = Some(KeyKind::Imsi),
            ("addresslist", "all") => only = None,
            ("pso", "yes") => scope = Scope::Everywhere,
            ("pso", "no") => scope = Scope::Here,
            _ => return Err(SubscriberError::Incomplete),
        }
    }
    let view = View::AllMembers { only, instance: request.setup.instance_id(), mark: String::new() };
    Ok((Command::ListMembers(pool, scope), view))
}
