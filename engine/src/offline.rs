//! Working on a folder that no engine has open.

use std::sync::Arc;

pub use dialbook_wal::offline::{
    Backup, Checksums, MAX_FAULTS, Part, ReadOnlyDisk, Verification, is_backup_file, store_part,
};
pub use dialbook_wal::{Error, Folder, Identity};

use crate::durability::image;
use crate::{Level, Schema, Store};

/// Checks every kept file, and every record in them as far as the schema can.
pub fn verify(folder: &dyn Folder, schema: &Arc<Schema>) -> Result<Verification, Error> {
    Verification::run(folder, || Store::empty(schema.clone(), 1))
}

/// All data as it was at `level`.
pub fn rebuild(folder: &dyn Folder, schema: &Arc<Schema>, level: Level) -> Result<Store, Error> {
    let mut store = Store::empty(schema.clone(), 1);
    dialbook_wal::replay(folder, level, &mut store)?;
    store.settle();
    Ok(store)
}

/// Writes `store` into an empty folder, making it a data folder.
pub fn bootstrap(folder: &dyn Folder, identity: Identity, store: Store) -> Result<(), Error> {
    dialbook_wal::offline::bootstrap(folder, identity, store.level(), |file| {
        image::write(store, |chunk| file.append(chunk))
    })
}
