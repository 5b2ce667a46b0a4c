//! Requests about the rows, row fields and properties of a document, such as those to `QuotaEntity`.

use dialbook_domain::subscribers::{
    Change, Changes, Command, DocumentSpec, FieldSpec, Layout, ProfileHolder, RowChanges, RowCommand, Shape,
    SubscriberError,
};

use super::syntax::{Condition, Verb};
use super::target::{Sorted, is_key};
use super::{Plan, Request};
use crate::protocols::udr::reply::View;

type Assignment<'a> = (&'a str, Change<&'a str>);

pub fn plan(
    request: &Request<'_>,
    holder: ProfileHolder,
    document: &'static DocumentSpec,
) -> Result<Plan, SubscriberError> {
    let req = &request.req;
    let (mut conditions, mut set) = (req.conditions.clone(), req.set.clone());
    if req.verb == Verb::Insert && conditions.is_empty() {
        for (name, change) in set.extract_if(.., |(name, _)| is_key(name)) {
            let Change::Set(value) = change else { return Err(SubscriberError::Incomplete) };
            conditions.push((name, value));
        }
    }
    let (target, others) = Sorted::new(&conditions)?.into_target(holder, request.is_range)?;
    // A record has no rows to choose from, so the request is about all of it, opaque or not.
    if req.verb == Verb::Delete
        && others.is_empty()
        && document.layout.as_ref().is_some_and(|own| own.shape == Shape::Record)
    {
        let mut changes = Changes::default();
        changes.document(document, None)?;
        return Ok((Command::Update(target, changes), View::Nothing));
    }
    let layout = document.transparent_layout()?;
    if set.is_empty() && matches!(req.verb, Verb::Insert | Verb::Update) {
        return Err(SubscriberError::Incomplete);
    }
    let (command, view) = match layout.shape {
        Shape::Properties if others.is_empty() => plan_properties(request, layout, &set)?,
        Shape::Properties => return Err(SubscriberError::Incomplete),
        _ => plan_rows(request, layout, &set, &others)?,
    };
    Ok((Command::Rows(target, document, command), view))
}

fn plan_rows(
    request: &Request<'_>,
    layout: &'static Layout,
    set: &[Assignment<'_>],
    conditions: &[Condition<'_>],
) -> Result<(RowCommand, View), SubscriberError> {
    let mut changes = RowChanges::default();
    set.iter().try_for_each(|&(name, change)| changes.field(layout.field(name)?, change))?;
    let is_name = |&(name, change): &Assignment<'_>| {
        name.eq_ignore_ascii_case(Layout::NAME) && matches!(change, Change::Set(value) if !value.is_empty())
    };
    let command = match request.req.verb {
        Verb::Insert if conditions.is_empty() && (layout.name_field().is_none() || set.iter().any(is_name)) => {
            RowCommand::Create { changes, or_update: request.or_update }
        }
        Verb::Insert | Verb::Operation => return Err(SubscriberError::Incomplete),
        Verb::Update => RowCommand::Update(filter(layout, conditions)?, changes),
        Verb::Delete => RowCommand::Delete(filter(layout, conditions)?),
        Verb::Select => {
            let fields = |names: &Vec<&str>| names.iter().map(|name| layout.field(name)).collect();
            let fields = request.req.select.as_ref().map(fields).transpose()?;
            let read = RowCommand::Read { filter: filter(layout, conditions)?, must_exist: fields.is_some() };
            return Ok((read, fields.map_or(View::Rows(layout), View::RowFields)));
        }
    };
    Ok((command, View::Nothing))
}

fn plan_properties(
    request: &Request<'_>,
    layout: &'static Layout,
    set: &[Assignment<'_>],
) -> Result<(RowCommand, View), SubscriberError> {
    let mut changes = RowChanges::default();
    set.iter().try_for_each(|&(name, change)| changes.property(layout, name, change))?;
    match (request.req.verb, &request.req.select) {
        (Verb::Insert, _) => {
            Ok((RowCommand::CreateProperties { changes, or_update: request.or_update }, View::Nothing))
        }
        (Verb::Update, _) => Ok((RowCommand::UpdateProperties(changes), View::Nothing)),
        (Verb::Select, Some(names)) => {
            let pair = [layout.field(Layout::NAME)?, layout.field(Layout::VALUE)?];
            let view = View::Properties(pair, names.iter().map(|&name| name.to_owned()).collect());
            Ok((RowCommand::Read { filter: Vec::new(), must_exist: false }, view))
        }
        _ => Err(SubscriberError::Incomplete),
    }
}

/// Rows that have a name are always chosen by it, and perhaps by more.
pub fn filter(
    layout: &'static Layout,
    conditions: &[Condition<'_>],
) -> Result<Vec<(&'static FieldSpec, String)>, SubscriberError> {
    let filter = conditions.iter().map(|&(name, value)| Ok((layout.field(name)?, value.to_owned())));
    let filter = filter.collect::<Result<Vec<_>, SubscriberError>>()?;
    let is_named = layout.name_field().is_none_or(|name| filter.iter().any(|(field, _)| field.name == name.name));
    if is_named { Ok(filter) } else { Err(SubscriberError::Incomplete) }
}
