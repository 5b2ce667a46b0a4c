//! Requests about the entities `Subscriber` and `Pool`: profiles, their fields and whole documents.

use dialbook_domain::subscribers::{
    Change, Changes, Command, KeyKind, NewRecord, PoolId, ProfileHolder, ProfileSpec, Shape, SubscriberError, Target,
};

use super::syntax::Verb;
use super::target::Sorted;
use super::{Plan, Request};
use crate::codecs::documents;
use crate::protocols::udr::reply::{InputType, View, Wanted};

pub fn plan(request: &Request<'_>, holder: ProfileHolder) -> Result<Plan, SubscriberError> {
    let (req, spec) = (&request.req, request.setup.schema.profile(holder));
    if req.verb == Verb::Insert && req.conditions.is_empty() {
        return Ok((create(request, holder)?, View::Nothing));
    }
    let target = target(request, holder)?;
    let command = match req.verb {
        Verb::Select => {
            let wanted = |names: &Vec<&str>| names.iter().map(|name| wanted(holder, spec, name)).collect();
            let view = req.select.as_ref().map(wanted).transpose()?;
            let shows_entities = view.is_none() && request.input_type != InputType::Plain;
            return Ok((
                if shows_entities { Command::ReadWithEntities(target) } else { Command::Read(target) },
                view.map_or(View::Profile(request.setup.schema, request.input_type), View::Fields),
            ));
        }
        Verb::Delete => Command::Delete(target),
        _ if req.set.is_empty() => return Err(SubscriberError::Incomplete),
        Verb::Insert if req.set.iter().any(|(name, _)| spec.document(name).is_none()) => {
            return Err(SubscriberError::UnknownField);
        }
        Verb::Insert if req.set.iter().any(|(_, change)| *change == Change::Delete) => {
            return Err(SubscriberError::Incomplete);
        }
        Verb::Insert if !request.or_update => Command::CreateDocuments(target, changes(request, holder, &req.set)?),
        _ => Command::Update(target, changes(request, holder, &req.set)?),
    };
    Ok((command, View::Nothing))
}

fn target(request: &Request<'_>, holder: ProfileHolder) -> Result<Target, SubscriberError> {
    let (target, others) = Sorted::new(&request.req.conditions)?.into_target(holder, request.is_range)?;
    match others.first() {
        None => Ok(target),
        Some((name, _)) if request.setup.schema.profile(holder).field(name).is_none() => {
            Err(SubscriberError::UnknownField)
        }
        Some(_) => Err(SubscriberError::Incomplete),
    }
}

fn create(request: &Request<'_>, holder: ProfileHolder) -> Result<Command, SubscriberError> {
    let set = &request.req.set;
    let (new_record, changes) = if holder == ProfileHolder::Pool {
        let (ids, rest): (Vec<_>, Vec<_>) = set.iter().partition(|(name, _)| PoolId::is_named(name));
        match ids[..] {
            [(_, Change::Set(id))] => {
                (NewRecord::Pool(PoolId::parse(id.trim_ascii())?), changes(request, holder, &rest)?)
            }
            [] | [_] => return Err(SubscriberError::Incomplete),
            _ => return Err(SubscriberError::MixedKeys),
        }
    } else if request.input_type == InputType::Fabr && !set.iter().any(|(name, _)| lists_destinations(request, name)) {
        return Err(SubscriberError::Incomplete);
    } else {
        let is_signalling = request.input_type != InputType::Plain;
        (NewRecord::Subscriber { is_range: request.is_range, is_signalling }, changes(request, holder, set)?)
    };
    Ok(Command::Create { new_record, changes, or_update: request.or_update })
}

fn changes(
    request: &Request<'_>,
    holder: ProfileHolder,
    set: &[(&str, Change<&str>)],
) -> Result<Changes, SubscriberError> {
    let (spec, mut changes) = (request.setup.schema.profile(holder), Changes::default());
    for &(name, change) in set {
        if let Some(kind) = KeyKind::named(name) {
            changes.key(kind, change)?;
        } else if let Some(field) = spec.field(name) {
            changes.field(field, change)?;
        } else if PoolId::is_named(name) {
            return Err(if holder == ProfileHolder::Pool {
                SubscriberError::NotUpdatable
            } else {
                SubscriberError::MixedKeys
            });
        } else {
            let document = spec.document(name).ok_or(SubscriberError::UnknownField)?;
            let content = match change {
                Change::Set(text) => Some(documents::read(document, text)?),
                Change::Delete if request.input_type == InputType::Fabr && lists_destinations(request, name) => {
                    return Err(SubscriberError::Incomplete);
                }
                Change::Delete => None,
                Change::AddToList(_) | Change::RemoveFromList(_) => return Err(SubscriberError::NotAList),
            };
            changes.document(document, content)?;
        }
    }
    Ok(changes)
}

fn lists_destinations(request: &Request<'_>, name: &str) -> bool {
    let layout = request.setup.schema.subscriber.document(name).and_then(|document| document.layout.as_ref());
    layout.is_some_and(|layout| layout.shape == Shape::Destinations)
}

fn wanted(holder: ProfileHolder, spec: &'static ProfileSpec, name: &str) -> Result<Wanted, SubscriberError> {
    let key = match holder {
        ProfileHolder::Subscriber => KeyKind::named(name).map(Wanted::Key),
        ProfileHolder::Pool => PoolId::is_named(name).then_some(Wanted::PoolId),
    };
    let found = key.or_else(|| spec.field(name).map(Wanted::Field));
    found.or_else(|| spec.document(name).map(Wanted::Document)).ok_or(SubscriberError::UnknownField)
}
