//! The rows and properties of a document.

use std::collections::{BTreeMap, BTreeSet};

use dialbook_engine::Txn;

use super::stored_profile::{Access, StoredProfile};
use crate::subscribers::changes::Edits;
use crate::subscribers::command::RowFilter;
use crate::subscribers::records::Value;
use crate::subscribers::{
    DocumentSpec, Layout, Name, Outcome, Row, RowChanges, RowCommand, Setup, Shape, SubscriberError, Target,
};

pub fn run(
    txn: &mut Txn<'_>,
    setup: &Setup,
    target: &Target,
    document: &DocumentSpec,
    command: &RowCommand,
) -> Result<Outcome, SubscriberError> {
    let layout = document.transparent_layout()?;
    check(layout, command)?;
    let is_read = matches!(command, RowCommand::Read { .. });
    let found = StoredProfile::new(txn, setup, target, if is_read { Access::Read } else { Access::Write })?;
    if found.is_hosted_elsewhere(setup) {
        return Ok(if is_read { Outcome::Rows(Vec::new()) } else { Outcome::Done });
    }
    let mut fields = found.fields().clone();
    let mut rows = match (fields.remove(&document.stored), command) {
        (Some(Value::Rows(rows)), _) => rows,
        (None, RowCommand::Create { .. } | RowCommand::CreateProperties { .. }) => Vec::new(),
        _ => return Err(SubscriberError::DocumentNotFound),
    };
    match command {
        RowCommand::Read { filter, must_exist } => {
            rows.retain(|row| matches(row, filter));
            return if *must_exist && rows.is_empty() {
                Err(SubscriberError::RowNotFound)
            } else {
                Ok(Outcome::Rows(rows))
            };
        }
        RowCommand::Create { changes, or_update } => create(layout, &mut rows, changes, *or_update)?,
        RowCommand::Update(filter, changes) => update(layout, only_match(&mut rows, filter)?, changes)?,
        RowCommand::Delete(filter) => rows.retain(|row| !matches(row, filter)),
        RowCommand::Reset(filter) => reset(layout, only_match(&mut rows, filter)?),
        RowCommand::CreateProperties { changes, or_update } => set_properties(layout, &mut rows, changes, *or_update)?,
        RowCommand::UpdateProperties(changes) => set_properties(layout, &mut rows, changes, true)?,
    }
    fields.set(&document.stored, Value::Rows(rows));
    found.store(txn, &Edits::default(), fields).map(|()| Outcome::Done)
}

/// The checks that do not depend on stored data.
fn check(layout: &Layout, command: &RowCommand) -> Result<(), SubscriberError> {
    match command {
        RowCommand::Create { changes, .. } | RowCommand::CreateProperties { changes, or_update: false }
            if changes.edits.has_repeat =>
        {
            Err(SubscriberError::WrongCount)
        }
        RowCommand::Update(_, changes) if changes.has_fixed_field => Err(SubscriberError::NotUpdatable),
        RowCommand::Reset(_) if !layout.is_resettable() => Err(SubscriberError::NotResettable),
        _ => Ok(()),
    }
}

fn matches(row: &Row, filter: &RowFilter) -> bool {
    filter.iter().all(|(field, value)| field.value_in(row) == Some(value))
}

fn only_match<'r>(rows: &'r mut [Row], filter: &RowFilter) -> Result<&'r mut Row, SubscriberError> {
    only(rows.iter_mut().filter(|row| matches(row, filter)))
}

fn only<T>(mut rows: impl Iterator<Item = T>) -> Result<T, SubscriberError> {
    let first = rows.next().ok_or(SubscriberError::RowNotFound)?;
    if rows.next().is_some() { Err(SubscriberError::SeveralRows) } else { Ok(first) }
}

fn create(layout: &Layout, rows: &mut Vec<Row>, given: &RowChanges, or_update: bool) -> Result<(), SubscriberError> {
    let mut new = Row::default();
    given.edits.apply(&mut new.0)?;
    let has_same_name = |row: &Row| layout.name_field().is_none_or(|name| name.value_in(row) == name.value_in(&new));
    if or_update && rows.iter().any(has_same_name) {
        return update(layout, only(rows.iter_mut().filter(|row| has_same_name(row)))?, given);
    } else if layout.shape == Shape::Record && !rows.is_empty() {
        return Err(SubscriberError::DocumentExists);
    }
    for field in &layout.fields {
        if let (None, Some(default)) = (field.value_in(&new), &field.default) {
            new.0.push((field.stored.clone(), default.clone()));
        }
    }
    layout.check_complete(&new)?;
    rows.push(new);
    Ok(())
}

fn update(layout: &Layout, row: &mut Row, changes: &RowChanges) -> Result<(), SubscriberError> {
    changes.edits.apply(&mut row.0)?;
    layout.check_complete(row)
}

/// A field that can be reset and is absent is created only if it has a default.
fn reset(layout: &Layout, row: &mut Row) {
    for (field, reset) in layout.fields.iter().filter_map(|field| Some((field, field.reset.as_ref()?))) {
        match row.0.iter_mut().find(|(name, _)| *name == field.stored) {
            Some((_, value)) => value.clone_from(reset),
            None => row.0.extend(field.default.clone().map(|default| (field.stored.clone(), default))),
        }
    }
}

fn set_properties(
    layout: &Layout,
    rows: &mut Vec<Row>,
    changes: &RowChanges,
    may_replace: bool,
) -> Result<(), SubscriberError> {
    let (name_field, value_field) = (layout.field(Layout::NAME)?, layout.field(Layout::VALUE)?);
    let name_of = |row: &Row| Name::Custom(name_field.value_in(row).unwrap_or_default().to_owned());
    // One pass finds them all: a document may have many thousands of properties, and a request a thousand.
    let mut positions: BTreeMap<&Name, Vec<usize>> = changes.edits.sets().map(|(name, _)| (name, Vec::new())).collect();
    for (at, row) in rows.iter().enumerate() {
        positions.get_mut(&name_of(row)).into_iter().for_each(|found| found.push(at));
    }
    for (name, value) in changes.edits.sets() {
        let Name::Custom(text) = name else { continue };
        let row = Row(vec![(name_field.stored.clone(), text.clone()), (value_field.stored.clone(), value.clone())]);
        match positions[name][..] {
            [] => rows.push(row),
            _ if !may_replace => return Err(SubscriberError::DocumentExists),
            [at] => rows[at] = row,
            _ => return Err(SubscriberError::WrongCount),
        }
    }
    let deleted: BTreeSet<&Name> = changes.edits.deleted().collect();
    rows.retain(|row| !deleted.contains(&name_of(row)));
    Ok(())
}
