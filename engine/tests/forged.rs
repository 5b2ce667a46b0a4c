//! Folders whose checksums are right, and which no dialbook can have written.

use std::fs;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use dialbook_engine::{Checks, Disk, Key, Placement, Schema, Store, TableId, TableSpec, offline};
use dialbook_index::Sharing;
use dialbook_wal::{CheckpointWriter, Error, Identity};

const IDENTITY: Identity = Identity { created_s: 1 };
const TABLE: TableId = TableId(1);
/// Key 7 of the table has an empty value.
const CHUNK: &[u8] = &[TABLE.0, 7, 0, 0];

fn schema() -> Schema {
    Schema::new([TableSpec { id: TABLE, placement: Placement::Shared, references: |_, _| () }])
}

fn recover(disk: &Disk) -> Result<Store, Error> {
    let mut store = Store::empty(Arc::new(schema()), 1);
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
        dialbook_wal::offline::bootstrap(&disk, IDENTITY, level, |checkpoint| checkpoint.append(CHUNK)).unwrap();
        recover(&disk).map(|store| store.count(TABLE)).map_err(|error| error.to_string())
    };
    assert_eq!(open_at(1 << 63), Ok(1));
    assert!(open_at(u64::MAX).unwrap_err().contains("a level that no store can reach"));
}

/// A record that gives a key of the table a value of one byte.
fn record(id: u64, value: u8) -> Vec<u8> {
    [&[TABLE.0][..], &id.to_le_bytes(), &[2, value, 0]].concat()
}

/// Appends a frame of one record to a segment, as `docs/internals/storage.md` describes it.
fn forge_frame(folder: &Path, segment: u64, level: u64, payload: &[u8]) {
    let path = folder.join(format!("segment-{segment:010}.log"));
    let mut file = fs::read(&path).unwrap_or_default();
    let counts = [1, payload.len() as u32, crc32fast::hash(payload)].map(u32::to_le_bytes);
    let header = [&b"DBlg\x01\0\0\0"[..], &level.to_le_bytes(), counts.as_flattened()].concat();
    let place = [segment, file.len() as u64].map(u64::to_le_bytes);
    let checksum = crc32fast::hash(&[place.as_flattened(), &header].concat());
    file.extend([&header, &checksum.to_le_bytes()[..], payload].concat());
    file.resize(file.len().next_multiple_of(4096), 0);
    fs::write(path, file).unwrap();
}

#[test]
fn whatever_level_a_verification_lists_can_be_rebuilt_however_frames_overlap() {
    let (schema, mut random, mut detours) = (Arc::new(schema()), fastrand::Rng::with_seed(6), 0);
    for round in 0..300 {
        let folder = tempfile::tempdir().unwrap();
        let disk = Disk::lock(folder.path()).unwrap();
        if random.bool() {
            CheckpointWriter::create(&disk, random.u64(1..4)).unwrap().publish().unwrap();
        }
        for _ in 0..10 {
            let payload = record(7, 1);
            let length = if random.u8(..4) == 0 { 5 } else { payload.len() };
            forge_frame(folder.path(), random.u64(1..4), random.u64(..4), &payload[..length]);
        }
        let verification = offline::verify(&disk, &schema).unwrap();
        for level in verification.reachable.iter().cloned().flatten() {
            let rebuilt = offline::rebuild(&disk, &schema, level).map(|store| store.level());
            assert_eq!(rebuilt.map_err(|error| error.to_string()), Ok(level), "round {round}");
            detours += usize::from(level == 4);
        }
    }
    assert!(detours > 20, "{detours}");
}

#[test]
fn a_common_value_is_judged_once_and_each_of_its_ids_is_judged() {
    static JUDGED: AtomicUsize = AtomicUsize::new(0);
    let is_sound = |key: Key, value: &[u8]| {
        JUDGED.fetch_add(1, Relaxed);
        key.id != 13 && value == [1]
    };
    let spec = TableSpec { id: TABLE, placement: Placement::Sharded(|_| Sharing::Common), references: |_, _| () };
    let schema = Arc::new(Schema::new([spec]).checking(Checks { is_sound, id_check: |_| Some(|id| id != 13) }));
    let load = |value: u8, ids: usize| {
        let folder = tempfile::tempdir().unwrap();
        let disk = Disk::lock(folder.path()).unwrap();
        // Id 1 spells the value out, and each next id names it by its number.
        let chunk = [&[TABLE.0, 1, 1, 1, value][..], &[1, 2].repeat(ids - 1)].concat();
        dialbook_wal::offline::bootstrap(&disk, IDENTITY, 1, |checkpoint| checkpoint.append(&chunk)).unwrap();
        offline::rebuild(&disk, &schema, 1).map(|store| store.count(TABLE)).ok()
    };
    assert_eq!((load(1, 12), JUDGED.load(Relaxed)), (Some(12), 1));
    assert_eq!([load(1, 13), load(2, 12)], [None, None]);
}
