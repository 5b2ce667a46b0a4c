//! Folders whose checksums are right, and which no dialbook can have written.

use std::sync::Arc;

use dialbook_engine::{Disk, Placement, Schema, Store, TableId, TableSpec};
use dialbook_wal::{CheckpointWriter, Error, Identity};

const IDENTITY: Identity = Identity { created_s: 1 };
const TABLE: TableId = TableId(1);
/// Key 7 of the table has an empty value.
const CHUNK: &[u8] = &[TABLE.0, 7, 0, 0];

fn recover(disk: &Disk) -> Result<Store, Error> {
    let schema = Schema::new([TableSpec { id: TABLE, placement: Placement::Shared, references: |_, _| () }]);
    let mut store = Store::empty(Arc::new(schema), 1);
    dialbook_wal::recover(disk, IDENTITY, &mut store).map(|_| store)
}

#[test]
fn a_checkpoint_with_records_at_level_0_is_set_aside() {
    let folder = tempfile::tempdir().unwrap();
    let disk = Disk::lock(folder.path()).unwrap();
    recover(&disk).unwrap();
    let mut checkpoint = CheckpointWriter::create(&disk, 0).unwrap();
    checkpoint.append(CHUNK).unwrap();
    checkpoint.publish().unwrap();

    assert_eq!(recover(&disk).unwrap().count(TABLE), 0);
    assert!(folder.path().join("checkpoint-00000000000000000000.ckpt.damaged").exists());
}

#[test]
fn a_level_that_could_overflow_is_refused() {
    let open_at = |level| {
        let folder = tempfile::tempdir().unwrap();
        let disk = Disk::lock(folder.path()).unwrap();
        dialbook_wal::offline::found(&disk, IDENTITY, level, |checkpoint| checkpoint.append(CHUNK)).unwrap();
        recover(&disk).map(|store| store.count(TABLE)).map_err(|error| error.to_string())
    };
    assert_eq!(open_at(1 << 63), Ok(1));
    assert!(open_at(u64::MAX).unwrap_err().contains("a level that no store can reach"));
}
