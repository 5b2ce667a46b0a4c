//! GRNs, SPRNs and destinations.

use std::borrow::Cow;

use dialbook_engine::Txn;

use crate::codec::{Codec, Records};
use crate::subscribers::tables::{ENTITIES, ENTITY_NAMES, ENTITY_USES};
use crate::subscribers::{Entity, EntityName, Setup, SubscriberError};

pub fn create(txn: &mut Txn<'_>, setup: &Setup, entity: &Entity, or_update: bool) -> Result<(), SubscriberError> {
    let serial = match serial(txn, &entity.name) {
        Ok(serial) if or_update => load_whole(txn, setup, serial).map(|_| serial)?,
        Ok(_) => return Err(SubscriberError::KeyExists),
        // Reusing a deleted entity's serial number is safe: nothing referred to it when it was deleted.
        Err(_) => txn.floor(ENTITIES, u64::MAX).map_or(0, |last| last.key + 1),
    };
    store(txn, serial, entity);
    Ok(())
}

pub fn read(txn: &Txn<'_>, setup: &Setup, name: &EntityName) -> Result<Entity, SubscriberError> {
    load_whole(txn, setup, serial(txn, &resolve(txn, name))?)
}

pub fn update(txn: &mut Txn<'_>, setup: &Setup, name: &EntityName, entity: &Entity) -> Result<(), SubscriberError> {
    let old_name = resolve(txn, name);
    let (own, mut entity) = (serial(txn, &old_name)?, entity.clone());
    load_whole(txn, setup, own)?;
    if entity.name == *name || entity.name == *old_name {
        entity.name = old_name.into_owned();
    } else if serial(txn, &entity.name).is_ok() {
        return Err(SubscriberError::KeyExists);
    } else {
        ENTITY_NAMES.remove(txn, &old_name.text());
    }
    store(txn, own, &entity);
    Ok(())
}

pub fn delete(txn: &mut Txn<'_>, setup: &Setup, name: &EntityName) -> Result<(), SubscriberError> {
    let name = resolve(txn, name);
    let serial = serial(txn, &name)?;
    load_whole(txn, setup, serial)?;
    if txn.references(ENTITY_USES, serial) > 0 {
        return Err(SubscriberError::NotAllowed);
    }
    ENTITY_NAMES.remove(txn, &name.text());
    txn.remove(ENTITIES.key(serial));
    Ok(())
}

pub fn check_sprn(txn: &Txn<'_>, setup: &Setup, name: &EntityName, is_rn: bool) -> Result<(), SubscriberError> {
    let entity = load(txn, require(txn, name)?);
    if entity.is_some_and(|entity| entity.is_rn(setup.schema) == is_rn) {
        Ok(())
    } else {
        Err(SubscriberError::WrongEntityType)
    }
}

/// The serial number of an entity that a profile is to refer to.
pub fn require(txn: &Txn<'_>, name: &EntityName) -> Result<u64, SubscriberError> {
    serial(txn, &resolve(txn, name)).map_err(|_| SubscriberError::EntityNotFound(name.kind))
}

pub fn load(txn: &Txn<'_>, serial: u64) -> Option<Entity> {
    txn.load(ENTITIES.key(serial))
}

fn load_whole(txn: &Txn<'_>, setup: &Setup, serial: u64) -> Result<Entity, SubscriberError> {
    let entity = load(txn, serial).ok_or(SubscriberError::KeyNotFound)?;
    setup.schema.check_covers_entity(&entity)?;
    Ok(entity)
}

/// Trims the spaces around the id, unless an entity is stored with exactly that id.
fn resolve<'n>(txn: &Txn<'_>, name: &'n EntityName) -> Cow<'n, EntityName> {
    let id = name.id.trim_ascii();
    if id.len() == name.id.len() || serial(txn, name).is_ok() {
        Cow::Borrowed(name)
    } else {
        Cow::Owned(EntityName { id: id.to_owned(), ..name.clone() })
    }
}

fn serial(txn: &Txn<'_>, name: &EntityName) -> Result<u64, SubscriberError> {
    ENTITY_NAMES.get(txn, &name.text()).map(u64::from_stored).ok_or(SubscriberError::KeyNotFound)
}

fn store(txn: &mut Txn<'_>, serial: u64, entity: &Entity) {
    ENTITY_NAMES.put(txn, &entity.name.text(), |out| serial.encode(out));
    txn.save(ENTITIES.key(serial), entity);
}
