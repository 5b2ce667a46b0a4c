//! Requests about GRNs, SPRNs and FABR destinations. They name the entity `Subscriber`, and say so in `inputType`.

use dialbook_domain::subscribers::{Change, Command, Entity, EntityKind, EntityName, Row, SubscriberError};

use super::syntax::{Condition, Verb};
use super::{Plan, Request};
use crate::codecs::documents;
use crate::protocols::udr::reply::{EntityPart, View};

/// What requests call the parts of one kind of entity.
pub struct EntityWords {
    pub input_type: &'static str,
    pub id: &'static str,
    pub document: &'static str,
}

impl EntityWords {
    pub fn of(kind: EntityKind) -> Self {
        match kind {
            EntityKind::Grn => Self { input_type: "mnpGrnId", id: "GRNID", document: "MnpDataGRN" },
            EntityKind::Sprn => Self { input_type: "mnpSprnId", id: "SPRNID", document: "MnpDataSPRN" },
            EntityKind::Destination => Self { input_type: "fabrDestination", id: "name", document: "fabrData" },
        }
    }
}

pub fn plan(request: &Request<'_>, kind: EntityKind) -> Result<Plan, SubscriberError> {
    let (req, words) = (&request.req, EntityWords::of(kind));
    let entity = |name: Option<EntityName>, row| match name.filter(|_| kind != EntityKind::Destination) {
        Some(name) => Ok(Entity { name, row }),
        None => Entity::destination(request.setup.schema, row),
    };
    let command = match req.verb {
        Verb::Insert => {
            let (row, mut naming) = given(request, kind)?;
            naming.extend(&req.conditions);
            let name = (kind != EntityKind::Destination).then(|| name(kind, &naming)).transpose()?;
            Command::CreateEntity { entity: entity(name, row?)?, or_update: request.or_update }
        }
        Verb::Update => {
            let (name, (row, naming)) = (name(kind, &req.conditions)?, given(request, kind)?);
            if !naming.is_empty() {
                return Err(SubscriberError::NotUpdatable);
            }
            Command::UpdateEntity(name.clone(), entity(Some(name), row?)?)
        }
        Verb::Select => {
            let part = |name: &&str| match name {
                _ if name.eq_ignore_ascii_case(words.document) => Ok(EntityPart::Document),
                _ if name.eq_ignore_ascii_case(words.id) => Ok(EntityPart::Id),
                _ => Err(SubscriberError::UnknownField),
            };
            let parts =
                req.select.as_deref().unwrap_or(&[words.document]).iter().map(part).collect::<Result<_, _>>()?;
            let view = View::Entity(request.setup.schema.entity_layout(kind), parts);
            return Ok((Command::ReadEntity(name(kind, &req.conditions)?), view));
        }
        Verb::Delete => Command::DeleteEntity(name(kind, &req.conditions)?),
        Verb::Operation => return Err(SubscriberError::Incomplete),
    };
    Ok((command, View::Nothing))
}

/// The document in `<set>`, and the ids beside it.
fn given<'a>(
    request: &Request<'a>,
    kind: EntityKind,
) -> Result<(Result<Row, SubscriberError>, Vec<Condition<'a>>), SubscriberError> {
    let (words, mut texts, mut ids) = (EntityWords::of(kind), Vec::new(), Vec::new());
    for &(name, change) in &request.req.set {
        let is_id = kind != EntityKind::Destination && name.eq_ignore_ascii_case(words.id);
        match change {
            _ if !is_id && !name.eq_ignore_ascii_case(words.document) => return Err(SubscriberError::UnknownField),
            Change::Set(id) if is_id => ids.push((name, id)),
            Change::Set(text) => texts.push(text),
            _ => return Err(SubscriberError::Incomplete),
        }
    }
    let rows = match texts[..] {
        [] => Err(SubscriberError::Incomplete),
        [text] => documents::read_rows(request.setup.schema.entity_layout(kind), text),
        _ => Err(SubscriberError::WrongCount),
    };
    Ok((rows.map(|mut rows| rows.pop().unwrap_or_default()), ids))
}

fn name(kind: EntityKind, conditions: &[Condition<'_>]) -> Result<EntityName, SubscriberError> {
    let value = |wanted: &str| {
        let found = conditions.iter().find(|(name, _)| name.eq_ignore_ascii_case(wanted));
        found.map(|&(_, value)| value).ok_or(SubscriberError::Incomplete)
    };
    let id = value(EntityWords::of(kind).id)?;
    match (kind, conditions.len()) {
        (EntityKind::Destination, 2) => Ok(EntityName::of_destination(value("type")?, id)),
        (EntityKind::Grn | EntityKind::Sprn, 1) => EntityName::parse(kind, id),
        _ => Err(SubscriberError::Incomplete),
    }
}
