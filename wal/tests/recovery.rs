//! Each kind of damage, and what recovery makes of it.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::{fs, io};

use dialbook_wal::*;
use tempfile::TempDir;

const BLOCK: usize = 4096;
/// Two blocks a frame, so that a header and the end of its payload can fare differently.
const RECORD_BYTES: usize = 5000;

/// Record `n` is the byte `n`, repeated. The state is the list of those bytes.
#[derive(Default)]
struct Seen(Vec<u8>);

impl Restore for Seen {
    fn load(&mut self, checkpoint: &CheckpointReader) -> Result<(), Error> {
        let mut loaded = Vec::new();
        checkpoint.read(|chunk| {
            loaded.extend_from_slice(chunk);
            Ok(())
        })?;
        self.0 = loaded;
        Ok(())
    }

    fn replay(&mut self, batch: &FrameRecords<'_>) -> Result<(), Malformed> {
        let known = self.0.len() - batch.level as usize;
        self.0.extend(batch.payload.chunks(RECORD_BYTES).skip(known).map(|record| record[0]));
        Ok(())
    }
}

fn open(folder: &dyn Folder) -> Result<(Log, Vec<u8>), Error> {
    let mut seen = Seen::default();
    let recovered = recover(folder, Identity { created_s: 7 }, &mut seen)?;
    Ok((recovered.log, seen.0))
}

fn append(folder: &dyn Folder, log: &mut Log, count: u8) {
    for _ in 0..count {
        log.append(1, &[log.level() as u8 + 1; RECORD_BYTES]).unwrap();
        if let Some(order) = log.order_spare() {
            log.deliver_spare(order.fulfil(folder).unwrap());
        }
    }
}

fn levels(last: u8) -> Vec<u8> {
    (1..=last).collect()
}

/// A store with a run of the server for each count, so a segment each. Record `n` of a run is at block `2n - 1`.
fn store(runs: &[u8]) -> (TempDir, Disk) {
    let dir = tempfile::tempdir().unwrap();
    let disk = Disk::lock(dir.path()).unwrap();
    runs.iter().for_each(|&count| append(&disk, &mut open(&disk).unwrap().0, count));
    (dir, disk)
}

fn checkpoint(disk: &Disk, level: u8) -> PathBuf {
    let mut writer = CheckpointWriter::create(disk, level.into()).unwrap();
    levels(level).chunks(2).for_each(|chunk| writer.append(chunk).unwrap());
    writer.publish().unwrap();
    disk.path().join(format!("checkpoint-{level:020}.ckpt"))
}

fn segment(disk: &Disk, number: u64) -> PathBuf {
    disk.path().join(format!("segment-{number:010}.log"))
}

fn edit(path: &Path, change: impl FnOnce(&mut Vec<u8>)) {
    let mut bytes = fs::read(path).unwrap();
    change(&mut bytes);
    fs::write(path, bytes).unwrap();
}

#[track_caller]
fn assert_damaged(disk: &Disk, file: &Path, at: usize) {
    let before = fs::read(file).unwrap();
    match open(disk) {
        Err(Error::Damaged { path, offset, .. }) => assert_eq!((path.as_path(), offset), (file, at as u64)),
        other => panic!("expected damage, got {:?}", other.map(|(_, seen)| seen)),
    }
    assert!(fs::read(file).unwrap() == before, "a refused folder is left alone");
}

#[test]
fn records_come_back_across_rotations_and_restarts() {
    let (_dir, disk) = store(&[120, 0, 3]);
    assert!(segment(&disk, 5).exists(), "the first run filled more than two segments");
    assert_eq!(open(&disk).unwrap().1, levels(123));
}

#[test]
fn a_torn_last_frame_is_cut_off_and_the_log_goes_on() {
    let tears: [fn(&mut Vec<u8>); 4] = [
        |bytes| bytes[5 * BLOCK..6 * BLOCK].fill(0),
        |bytes| bytes[6 * BLOCK..7 * BLOCK].fill(0),
        |bytes| bytes[5 * BLOCK..7 * BLOCK].fill(0xa5),
        |bytes| bytes.truncate(5 * BLOCK + 100),
    ];
    for tear in tears {
        let (_dir, disk) = store(&[3]);
        edit(&segment(&disk, 1), tear);
        let (mut log, seen) = open(&disk).unwrap();
        assert_eq!(seen, levels(2));
        append(&disk, &mut log, 2);
        assert_eq!(open(&disk).unwrap().1, levels(4));
    }
}

/// A store with one record, and then four that were written together. Record `n` of those is at block `2n`.
fn store_with_frames_written_together() -> (TempDir, Disk, Log) {
    let (dir, disk) = store(&[]);
    let (mut log, _) = open(&disk).unwrap();
    append(&disk, &mut log, 1);
    let records = [2, 3, 4, 5].map(|level| [level; RECORD_BYTES]);
    let parts = records.each_ref().map(|record| [&record[..]]);
    log.append_frames(&parts.each_ref().map(|parts| NewFrame { records: 1, parts })).unwrap();
    (dir, disk, log)
}

#[test]
fn frames_that_are_written_together_may_lose_any_of_their_blocks() {
    let (_dir, disk, _) = store_with_frames_written_together();
    let whole = fs::read(segment(&disk, 1)).unwrap();
    for lost in 0..=u8::MAX {
        let mut torn = whole.clone();
        (0..8).filter(|block| lost >> block & 1 == 1).for_each(|block| torn[(4 + block) * BLOCK..][..BLOCK].fill(0xa5));
        fs::write(segment(&disk, 1), torn).unwrap();
        let verification = offline::Verification::run(&disk, offline::Checksums::default).unwrap();
        let kept = 1 + lost.trailing_zeros() as u8 / 2;
        assert_eq!((verification.fault_count, verification.highest_reachable()), (0, Some(kept.into())), "{lost:08b}");
        if lost.count_ones() < 2 {
            assert_eq!(open(&disk).unwrap().1, levels(kept), "{lost:08b}");
            fs::remove_file(segment(&disk, 2)).unwrap();
        }
    }
}

#[test]
fn damage_to_frames_that_were_written_together_is_refused_once_a_later_write_has_begun() {
    for block in 4..12 {
        let (_dir, disk, mut log) = store_with_frames_written_together();
        append(&disk, &mut log, 1);
        edit(&segment(&disk, 1), |bytes| bytes[block * BLOCK] ^= 1);
        assert_damaged(&disk, &segment(&disk, 1), block / 2 * 2 * BLOCK);
    }
}

#[test]
fn a_write_intent_excuses_no_damage_before_it_and_none_at_all_if_it_is_damaged() {
    for (flipped, damaged) in
        [(&[BLOCK][..], BLOCK), (&[3 * BLOCK], 3 * BLOCK), (&[3 * BLOCK + 41, 4 * BLOCK], 4 * BLOCK)]
    {
        let (_dir, disk, _) = store_with_frames_written_together();
        edit(&segment(&disk, 1), |bytes| flipped.iter().for_each(|&offset| bytes[offset] ^= 1));
        assert_damaged(&disk, &segment(&disk, 1), damaged);
    }
}

#[test]
fn damage_to_a_backup_that_ends_among_frames_written_together_is_refused() {
    let (_dir, disk, _) = store_with_frames_written_together();
    let (_copy_dir, copy) = store(&[]);
    for part in offline::Backup::open(&disk, || 3).unwrap().parts {
        offline::store_part(&copy, &part.name.clone(), part.size_bytes(), part).unwrap();
    }
    edit(&segment(&copy, 1), |bytes| bytes[4 * BLOCK] ^= 1);
    assert_damaged(&copy, &segment(&copy, 1), 4 * BLOCK);
}

#[test]
fn a_torn_frame_that_begins_a_segment_at_the_checkpoints_level_is_cut_off() {
    // The last of these begins the second segment.
    let (_dir, disk) = store(&[32]);
    checkpoint(&disk, 31);
    edit(&segment(&disk, 2), |bytes| bytes[BLOCK..2 * BLOCK].fill(0));
    assert_eq!(open(&disk).unwrap().1, levels(31));
}

#[test]
fn a_flipped_bit_in_any_byte_of_an_earlier_header_or_in_its_payload_is_refused() {
    let (_dir, disk) = store(&[3]);
    for at in (0..33).chain([32 + RECORD_BYTES - 1]) {
        edit(&segment(&disk, 1), |bytes| bytes[3 * BLOCK + at] ^= 1);
        assert_damaged(&disk, &segment(&disk, 1), 3 * BLOCK);
        edit(&segment(&disk, 1), |bytes| bytes[3 * BLOCK + at] ^= 1);
    }
}

#[test]
fn a_zeroed_frame_in_the_middle_is_refused() {
    let (_dir, disk) = store(&[3]);
    edit(&segment(&disk, 1), |bytes| bytes[3 * BLOCK..5 * BLOCK].fill(0));
    assert_damaged(&disk, &segment(&disk, 1), 3 * BLOCK);
}

#[test]
fn a_frame_written_in_the_wrong_place_is_refused() {
    let (_dir, disk) = store(&[3]);
    edit(&segment(&disk, 1), |bytes| bytes.copy_within(BLOCK..3 * BLOCK, 3 * BLOCK));
    assert_damaged(&disk, &segment(&disk, 1), 3 * BLOCK);
}

#[test]
fn damage_to_the_last_frame_is_refused_once_it_is_sealed() {
    let (_dir, disk) = store(&[]);
    let (mut log, _) = open(&disk).unwrap();
    append(&disk, &mut log, 1);
    log.seal().unwrap();
    edit(&segment(&disk, 1), |bytes| bytes[BLOCK + 99] ^= 1);
    assert_damaged(&disk, &segment(&disk, 1), BLOCK);
}

#[test]
fn an_earlier_segment_cut_short_is_refused() {
    let (_dir, disk) = store(&[3, 0]);
    edit(&segment(&disk, 1), |bytes| bytes.truncate(5 * BLOCK));
    assert_damaged(&disk, &segment(&disk, 1), 5 * BLOCK);
}

#[test]
fn a_lost_segment_is_refused() {
    let (_dir, disk) = store(&[1, 1, 1]);
    fs::remove_file(segment(&disk, 2)).unwrap();
    assert_damaged(&disk, &segment(&disk, 1), 3 * BLOCK);
    for number in [1, 3] {
        fs::remove_file(segment(&disk, number)).unwrap();
        assert!(matches!(open(&disk), Err(Error::Incomplete { .. })));
    }
}

#[test]
fn a_log_that_ends_below_the_checkpoint_is_refused() {
    let (_dir, disk) = store(&[3]);
    checkpoint(&disk, 3);
    edit(&segment(&disk, 1), |bytes| bytes[5 * BLOCK + 99] ^= 1);
    assert_damaged(&disk, &segment(&disk, 1), 5 * BLOCK);
}

#[test]
fn pruning_keeps_two_checkpoints_and_the_log_since_the_older() {
    let (_dir, disk) = store(&[2, 2, 2, 2]);
    let [oldest, older, newest] = [1, 5, 7].map(|level| checkpoint(&disk, level));
    prune(&disk).unwrap();
    assert_eq!([&oldest, &older, &newest].map(|path| path.exists()), [false, true, true]);
    assert_eq!([1, 2, 3, 4].map(|number| segment(&disk, number).exists()), [false, false, true, true]);
    assert_eq!(open(&disk).unwrap().1, levels(8));
}

#[test]
fn a_damaged_checkpoint_falls_back_to_the_one_before_and_two_are_refused() {
    let (_dir, disk) = store(&[2, 2, 2, 2]);
    let [older, newest] = [5, 7].map(|level| checkpoint(&disk, level));
    prune(&disk).unwrap();
    edit(&newest, |bytes| bytes.truncate(bytes.len() - 32));
    assert_eq!(open(&disk).unwrap().1, levels(8));
    assert!(!newest.exists());
    edit(&older, |bytes| bytes[34 + 33] ^= 1);
    assert_damaged(&disk, &older, 34);
}

#[test]
fn a_store_keeps_its_identity_and_a_newer_format_is_refused() {
    let (_dir, disk) = store(&[1]);
    let reopened = recover(&disk, Identity { created_s: 99 }, &mut Seen::default()).unwrap();
    assert_eq!(reopened.identity.created_s, 7);
    fs::write(disk.path().join("identity"), "dialbook data folder\nformat 2\n").unwrap();
    assert!(matches!(open(&disk), Err(Error::UnknownFormat { version: 2, .. })));
}

#[test]
fn a_folder_has_one_user_at_a_time() {
    let (dir, disk) = store(&[]);
    assert!(matches!(Disk::lock(dir.path()), Err(Error::InUse(_))));
    drop(disk);
    assert!(Disk::lock(dir.path()).is_ok());
}

/// Passes everything on, but its files sync only so many more times.
struct Flaky<T>(T, Arc<AtomicU32>);

impl Folder for Flaky<Disk> {
    fn path(&self) -> &Path {
        self.0.path()
    }
    fn list(&self) -> io::Result<Vec<String>> {
        self.0.list()
    }
    fn create(&self, name: &str) -> io::Result<Box<dyn File>> {
        Ok(Box::new(Flaky(self.0.create(name)?, self.1.clone())))
    }
    fn open(&self, name: &str) -> io::Result<Box<dyn File>> {
        self.0.open(name)
    }
    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        self.0.rename(from, to)
    }
    fn remove(&self, name: &str) -> io::Result<()> {
        self.0.remove(name)
    }
    fn sync(&self) -> io::Result<()> {
        self.0.sync()
    }
}

impl File for Flaky<Box<dyn File>> {
    fn size(&self) -> io::Result<u64> {
        self.0.size()
    }
    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        self.0.read_exact_at(buffer, offset)
    }
    fn write_all_at(&mut self, bytes: &[u8], offset: u64) -> io::Result<()> {
        self.0.write_all_at(bytes, offset)
    }
    fn truncate(&mut self, size: u64) -> io::Result<()> {
        self.0.truncate(size)
    }
    fn sync(&mut self) -> io::Result<()> {
        match self.1.fetch_update(Ordering::Relaxed, Ordering::Relaxed, |left| left.checked_sub(1)) {
            Ok(_) => self.0.sync(),
            Err(_) => Err(io::Error::other("bad disk")),
        }
    }
}

#[test]
fn after_a_failed_sync_the_log_takes_nothing_more() {
    let (_dir, disk) = store(&[]);
    let flaky = Flaky(disk, Arc::new(u32::MAX.into()));
    let (mut log, _) = open(&flaky).unwrap();
    flaky.1.store(0, Ordering::Relaxed);
    assert!(matches!(log.append(1, b"x"), Err(Error::Io { action: "sync", .. })));
    flaky.1.store(u32::MAX, Ordering::Relaxed);
    assert!(matches!(log.append(1, b"x"), Err(Error::Poisoned)));
    assert_eq!(log.level(), 0);
}

#[test]
fn any_number_of_frames_take_two_syncs() {
    let (_dir, disk) = store(&[]);
    let flaky = Flaky(disk, Arc::new(u32::MAX.into()));
    let (mut log, _) = open(&flaky).unwrap();
    flaky.1.store(2, Ordering::Relaxed);
    let positions = log.append_frames(&[NewFrame { records: 1, parts: &[b"x"] }; 200]).unwrap();
    assert_eq!((log.level(), flaky.1.load(Ordering::Relaxed)), (200, 0));
    let level_at = |&position| read_frame(&flaky, position, |frame| Ok(frame.level)).unwrap();
    assert!(positions.iter().map(level_at).eq(0..200));
}

#[test]
fn any_level_is_replayed_while_the_log_is_open() {
    let (_dir, disk) = store(&[3, 0, 4]);
    checkpoint(&disk, 2);
    checkpoint(&disk, 5);
    let _log = open(&disk).unwrap();
    for level in 0..=7 {
        let mut seen = Seen::default();
        replay(&disk, level.into(), &mut seen).unwrap();
        assert_eq!(seen.0, levels(level));
    }
    assert!(matches!(replay(&disk, 8, &mut Seen::default()), Err(Error::Incomplete { .. })));
}

#[test]
fn a_verification_notices_any_damaged_block_and_promises_just_the_levels_that_replay_reaches() {
    let (_dir, disk) = store(&[3, 0, 3, 2]);
    let checkpoints = [2, 5].map(|level| checkpoint(&disk, level));
    for path in (1..=4).map(|number| segment(&disk, number)).chain(checkpoints) {
        let sound = fs::read(&path).unwrap();
        for offset in (0..sound.len()).step_by(BLOCK).filter(|&offset| sound[offset] != 0) {
            edit(&path, |bytes| bytes[offset] ^= 1);
            let verification = offline::Verification::run(&disk, offline::Checksums::default).unwrap();
            let place = format!("offset {offset} of {}", path.display());
            assert_eq!(verification.fault_count + u64::from(verification.unfinished_write.is_some()), 1, "{place}");
            for level in 0..=9 {
                let mut seen = Seen::default();
                let replayed = replay(&disk, level.into(), &mut seen).ok().map(|()| seen.0);
                assert_eq!(
                    replayed,
                    verification.reaches(level.into()).then(|| levels(level)),
                    "level {level}, {place}"
                );
            }
            fs::write(&path, &sound).unwrap();
        }
    }
}
