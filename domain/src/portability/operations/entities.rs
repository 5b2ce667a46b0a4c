//! Network entities.

use dialbook_engine::Txn;

use crate::codec::Records;
use crate::portability::tables::{self, ENTITIES, entity_key};
use crate::portability::{
    Capacity, EntityChanges, EntityKey, EntityKind, Fields, PortabilityError, Route, Settings, Usage,
};

pub fn enter(
    txn: &mut Txn<'_>,
    settings: &Settings,
    entity: EntityKey,
    given: &EntityChanges,
) -> Result<(), PortabilityError> {
    let route = given.applied_to(None, entity.kind)?;
    if exists(txn, entity) { Err(PortabilityError::AlreadyExists) } else { create(txn, settings, entity, route) }
}

pub fn update(txn: &mut Txn<'_>, entity: EntityKey, changes: &EntityChanges) -> Result<(), PortabilityError> {
    let old: Option<Route> = txn.load(entity_key(entity)).ok_or(PortabilityError::NotFound)?;
    txn.save(entity_key(entity), &changes.applied_to(old.as_ref(), entity.kind)?);
    Ok(())
}

pub fn delete(txn: &mut Txn<'_>, entity: EntityKey) -> Result<(), PortabilityError> {
    txn.get(entity_key(entity)).ok_or(PortabilityError::NotFound)?;
    let usage = tables::usage(entity, |tally, target| txn.references(tally, target));
    if usage != Usage::default() {
        return Err(PortabilityError::EntityInUse(usage));
    }
    txn.remove(entity_key(entity));
    Ok(())
}

pub fn count(txn: &Txn<'_>) -> u64 {
    ENTITIES.into_iter().map(|table| txn.count(table)).sum()
}

#[inline]
pub fn exists(txn: &Txn<'_>, entity: EntityKey) -> bool {
    txn.get(entity_key(entity)).is_some()
}

pub fn require(txn: &Txn<'_>, entity: EntityKey) -> Result<(), PortabilityError> {
    if exists(txn, entity) { Ok(()) } else { Err(PortabilityError::EntityNotFound) }
}

/// Checks the entities that a DN or block is to have. An unknown RN is created; any other must exist.
#[inline]
pub fn require_or_create(txn: &mut Txn<'_>, settings: &Settings, fields: &Fields) -> Result<(), PortabilityError> {
    fields.entities().try_for_each(|entity| match entity.kind {
        _ if exists(txn, entity) => Ok(()),
        EntityKind::Rn => create(txn, settings, entity, None),
        _ => Err(PortabilityError::EntityNotFound),
    })
}

fn create(
    txn: &mut Txn<'_>,
    settings: &Settings,
    entity: EntityKey,
    route: Option<Route>,
) -> Result<(), PortabilityError> {
    if count(txn) >= settings.max_entities {
        return Err(PortabilityError::Full(Capacity::Entities));
    }
    txn.save(entity_key(entity), &route);
    Ok(())
}
