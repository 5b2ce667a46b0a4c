//! Verifying a folder: finding every fault, and the levels that can still be rebuilt.
//!
//! Recovery reads only what it needs and stops at the first fault. This reads every kept file, and goes on past faults.

use std::ops::RangeInclusive;

use super::label;
use crate::inventory::{CHECKPOINTS_KEPT, Inventory};
use crate::walk::{Step, Walk};
use crate::{CheckpointReader, Error, Folder, FrameRecords, Identity, Level, Malformed, Restore};

/// Any more are only counted.
pub const MAX_FAULTS: usize = 100;

/// A state that accepts any record, to verify the checksums alone.
#[derive(Default)]
pub struct Checksums;

impl Restore for Checksums {
    fn load(&mut self, checkpoint: &CheckpointReader) -> Result<(), Error> {
        checkpoint.read(|_| Ok(()))
    }

    fn replay(&mut self, _: &FrameRecords<'_>) -> Result<(), Malformed> {
        Ok(())
    }
}

#[derive(Default)]
pub struct Verification {
    pub identity: Option<Identity>,
    /// The level that a backup was taken at.
    pub backup_level: Option<Level>,
    /// The highest level that any file shows the store to have had.
    pub last_level: Level,
    /// What [`replay`](crate::replay) can rebuild, ascending and with gaps between.
    pub reachable: Vec<RangeInclusive<Level>>,
    pub faults: Vec<Error>,
    pub fault_count: u64,
    /// Bytes after the last sound frame, as a crash leaves them. A start cuts them off.
    pub unfinished_write: Option<Error>,
    /// Whether the log may have gone on beyond `last_level`.
    pub is_end_lost: bool,
}

impl Verification {
    /// `empty` makes the states that validate the records. Only one at a time holds any data.
    pub fn run<R: Restore>(folder: &dyn Folder, empty: impl Fn() -> R) -> Result<Self, Error> {
        let inventory = Inventory::take(folder)?;
        if !inventory.has_identity && inventory.segments.is_empty() && inventory.checkpoints.is_empty() {
            return Err(Error::NoStore(folder.path().to_owned()));
        }
        let mut verification = Self::default();
        let identity = match inventory.has_identity {
            true => Identity::read(folder),
            false => Err(incomplete(folder, "its `identity` file is missing".into())),
        };
        verification.identity = verification.tolerate(identity)?;
        verification.backup_level = verification.tolerate(label::read(folder))?.flatten();
        verification.last_level = verification.backup_level.max(inventory.checkpoints.last().copied()).unwrap_or(0);

        let mut bases = Vec::new();
        for &level in &inventory.checkpoints {
            let loaded = CheckpointReader::open(folder, level).and_then(|checkpoint| empty().load(&checkpoint));
            bases.extend(verification.tolerate(loaded)?.map(|()| level));
        }
        let stretches = LogVerifier::take(folder, &inventory, empty(), &mut verification)?;
        let from_nothing = stretches.first().map(|stretch| *stretch.start()).filter(|&start| start == 0);
        verification.reachable = reachable(from_nothing.into_iter().chain(bases), &stretches);
        Ok(verification)
    }

    pub fn reaches(&self, level: Level) -> bool {
        self.reachable.iter().any(|range| range.contains(&level))
    }

    pub fn highest_reachable(&self) -> Option<Level> {
        self.reachable.last().map(|range| *range.end())
    }

    /// Whether the faults, if any, cost none of the newest data.
    pub fn has_last_level(&self) -> bool {
        !self.is_end_lost && self.reaches(self.last_level)
    }

    fn note(&mut self, fault: Error) {
        self.fault_count += 1;
        if self.faults.len() < MAX_FAULTS {
            self.faults.push(fault);
        }
    }

    /// Records a failure as a fault. An unknown format is returned as an error instead, since this version can't check
    /// it.
    fn tolerate<T>(&mut self, outcome: Result<T, Error>) -> Result<Option<T>, Error> {
        match outcome {
            Ok(value) => return Ok(Some(value)),
            Err(error @ Error::UnknownFormat { .. }) => return Err(error),
            Err(fault) => self.note(fault),
        }
        Ok(None)
    }
}

fn incomplete(folder: &dyn Folder, problem: String) -> Error {
    Error::Incomplete { path: folder.path().to_owned(), problem }
}

/// From each of the ascending `bases`, as far as the `stretches` of sound log lead.
fn reachable(bases: impl Iterator<Item = Level>, stretches: &[RangeInclusive<Level>]) -> Vec<RangeInclusive<Level>> {
    let mut ranges: Vec<RangeInclusive<Level>> = Vec::new();
    for base in bases {
        let end = stretches.iter().fold(base, |level, next| if next.contains(&level) { *next.end() } else { level });
        match ranges.last_mut() {
            Some(last) if last.end().saturating_add(1) >= base => *last = *last.start()..=end.max(*last.end()),
            _ => ranges.push(base..=end),
        }
    }
    ranges
}

/// What came after the last frame.
enum Since {
    Nothing,
    /// A fault that is noted, and that explains any gap.
    Fault,
    /// The end of its segment, which is to blame for a gap.
    End(Error),
    /// The same, with more than zeros after it.
    TornEnd(Error),
}

struct LogVerifier<'a, R> {
    folder: &'a dyn Folder,
    verification: &'a mut Verification,
    judge: R,
    /// The log up to here is not kept. What is left of it may have gaps, since pruning is not synced.
    obsolete_level: Level,
    /// Where the last frame led, whether or not its records were sound.
    level: Option<Level>,
    since: Since,
    stretches: Vec<RangeInclusive<Level>>,
}

impl<'a, R: Restore> LogVerifier<'a, R> {
    /// Returns the stretches of levels that sound frames lead through.
    fn take(
        folder: &'a dyn Folder,
        inventory: &Inventory,
        judge: R,
        verification: &'a mut Verification,
    ) -> Result<Vec<RangeInclusive<Level>>, Error> {
        let obsolete_level = inventory.checkpoints.iter().rev().take(CHECKPOINTS_KEPT).min().copied().unwrap_or(0);
        let mut log =
            Self { folder, verification, judge, obsolete_level, level: None, since: Since::Nothing, stretches: vec![] };
        for &segment in &inventory.segments {
            let outcome = Walk::open(folder, segment).and_then(|walk| log.segment(walk));
            if log.verification.tolerate(outcome)?.is_none() {
                log.since = Since::Fault;
            }
        }
        Ok(log.finish())
    }

    fn segment(&mut self, mut walk: Walk) -> Result<(), Error> {
        loop {
            match walk.step()? {
                Step::Frame(batch) => {
                    let (from, to) = (batch.level, batch.up_to);
                    let verdict = self.judge.replay(&FrameRecords { up_to: 0, ..batch });
                    self.check_sequence(&walk, from);
                    self.level = Some(to);
                    self.verification.last_level = self.verification.last_level.max(to);
                    match (verdict, self.stretches.last_mut()) {
                        (Err(problem), _) => self.verification.note(walk.damaged(problem)),
                        (Ok(()), Some(last)) if *last.end() == from => *last = *last.start()..=to,
                        (Ok(()), _) => self.stretches.push(from..=to),
                    }
                }
                Step::Damage(fault) => {
                    self.verification.note(fault);
                    self.since = Since::Fault;
                }
                Step::End { is_torn } => {
                    self.end_segment(&walk, is_torn);
                    return Ok(());
                }
            }
        }
    }

    fn end_segment(&mut self, walk: &Walk, is_torn: bool) {
        match (&self.since, self.level) {
            (Since::Nothing | Since::End(_), _) if is_torn => {
                self.since = Since::TornEnd(walk.damaged("a frame is cut short or fails its checksum"));
            }
            (Since::Nothing, Some(level)) => {
                self.since =
                    Since::End(walk.damaged(format!("the log stops here at level {level}, and more is missing")));
            }
            _ => {}
        }
    }

    /// Checks that the frame just read, which starts at `from`, follows from what came before it.
    fn check_sequence(&mut self, walk: &Walk, from: Level) {
        let follows = self.level == Some(from) || from <= self.obsolete_level;
        let fault = match std::mem::replace(&mut self.since, Since::Nothing) {
            Since::Fault => return,
            Since::TornEnd(fault) => fault,
            _ if follows => return,
            Since::End(fault) => fault,
            Since::Nothing if self.level.is_some() => walk.damaged("a frame is out of sequence"),
            Since::Nothing => walk.damaged(format!("nothing holds levels {} to {from}", self.obsolete_level + 1)),
        };
        self.verification.note(fault);
    }

    fn finish(self) -> Vec<RangeInclusive<Level>> {
        let Self { folder, verification, level, since, stretches, .. } = self;
        let is_short = level.is_none_or(|level| level < verification.last_level);
        // A backup is not written to, so no crash can have torn it. Its label says where its log ends.
        let is_as_taken = verification.backup_level == Some(verification.last_level);
        verification.is_end_lost = !is_as_taken && (is_short || matches!(since, Since::Fault));
        match since {
            Since::TornEnd(fault) if is_short || is_as_taken => verification.note(fault),
            Since::TornEnd(tear) => verification.unfinished_write = Some(tear),
            Since::End(fault) if is_short => verification.note(fault),
            Since::Nothing => verification.note(incomplete(folder, "it has no readable log segment".into())),
            Since::End(_) | Since::Fault => {}
        }
        stretches
    }
}
