//! GRNs, SPRNs and destinations.

use dialbook_engine::Txn;

use crate::codec::{Codec, Records};
use crate::subscribers::tables::{ENTITIES, ENTITY_NAMES, ENTITY_USES};
use crate::subscribers::{Entity, EntityName, Refusal, Setup};

pub fn create(txn: &mut Txn<'_>, entity: &Entity, or_update: bool) -> Result<(), Refusal> {
    let serial = match serial(txn, &entity.name) {
        Ok(serial) if or_update => serial,
        Ok(_) => return Err(Refusal::KeyExists),
        // The number of a deleted entity may come again: nothing referred to it.
        Err(_) => txn.floor(ENTITIES, u64::MAX).map_or(0, |last| last.key + 1),
    };
    store(txn, serial, entity);
    Ok(())
}

pub fn read(txn: &Txn<'_>, name: &EntityName) -> Result<Entity, Refusal> {
    load(txn, serial(txn, name)?).ok_or(Refusal::KeyNotFound)
}

pub fn update(txn: &mut Txn<'_>, name: &EntityName, entity: &Entity) -> Result<(), Refusal> {
    let own = serial(txn, name)?;
    if entity.name != *name {
        if serial(txn, &entity.name).is_ok() {
            return Err(Refusal::KeyExists);
        }
        ENTITY_NAMES.remove(txn, &name.text());
    }
    store(txn, own, entity);
    Ok(())
}

pub fn delete(txn: &mut Txn<'_>, name: &EntityName) -> Result<(), Refusal> {
    let serial = serial(txn, name)?;
    if txn.references(ENTITY_USES, serial) > 0 {
        return Err(Refusal::NotAllowed);
    }
    ENTITY_NAMES.remove(txn, &name.text());
    txn.remove(ENTITIES.key(serial));
    Ok(())
}

pub fn check_sprn(txn: &Txn<'_>, setup: &Setup, name: &EntityName, is_rn: bool) -> Result<(), Refusal> {
    let entity = load(txn, require(txn, name)?);
    if entity.is_some_and(|entity| entity.is_rn(setup.schema) == is_rn) {
        Ok(())
    } else {
        Err(Refusal::WrongEntityType)
    }
}

/// The serial number of an entity that a profile is to refer to.
pub fn require(txn: &Txn<'_>, name: &EntityName) -> Result<u64, Refusal> {
    serial(txn, name).map_err(|_| Refusal::EntityNotFound(name.kind))
}

pub fn load(txn: &Txn<'_>, serial: u64) -> Option<Entity> {
    txn.load(ENTITIES.key(serial))
}

fn serial(txn: &Txn<'_>, name: &EntityName) -> Result<u64, Refusal> {
    ENTITY_NAMES.get(txn, &name.text()).map(u64::from_stored).ok_or(Refusal::KeyNotFound)
}

fn store(txn: &mut Txn<'_>, serial: u64, entity: &Entity) {
    ENTITY_NAMES.put(txn, &entity.name.text(), |out| serial.encode(out));
    txn.save(ENTITIES.key(serial), entity);
}
