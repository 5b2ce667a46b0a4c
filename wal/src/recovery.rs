//! From whatever a crash left to the last durable level.
//!
//! A write begins only after the one before it is synced. So only the very last write can be torn, and a sound header
//! from a later one proves that a bad frame was once whole. A write is one frame, unless a write intent says otherwise.
//!
//! | where no sound frame is | what follows | verdict |
//! | --- | --- | --- |
//! | anywhere | a later write in the same segment | damage: refuse |
//! | anywhere | a segment that starts at the level reached | the segment's ordinary end |
//! | anywhere | a segment that starts at another level | damage, or a lost segment: refuse |
//! | below the checkpoint's level | nothing | damage: refuse |
//! | elsewhere | nothing | the end of the log, perhaps torn: cut it off |

use crate::inventory::{CHECKPOINT_DRAFT, Inventory, checkpoint_name, segment_name};
use crate::storage;
use crate::walk::{Step, Walk};
use crate::{CheckpointReader, Error, Folder, Identity, Level, Log, Malformed};

/// The records of one frame of the log.
pub struct FrameRecords<'a> {
    /// The level before the first record. It may be below the checkpoint's.
    pub level: Level,
    pub records: u32,
    pub payload: &'a [u8],
    /// Records that lead above this level are not wanted.
    pub up_to: Level,
}

/// The state that recovery rebuilds.
pub trait Restore {
    /// Becomes the checkpoint's state, or stays as it is if that fails.
    fn load(&mut self, checkpoint: &CheckpointReader) -> Result<(), Error>;
    /// Applies those records of the batch that are above the state's level, and wanted. If that fails, it applies none.
    fn replay(&mut self, batch: &FrameRecords<'_>) -> Result<(), Malformed>;
}

pub struct Recovered {
    pub log: Log,
    pub identity: Identity,
    pub checkpoint_level: Level,
    pub checkpoint_bytes: u64,
    /// The size of the log since that checkpoint.
    pub replayed_bytes: u64,
}

/// Rebuilds `state`, which starts empty, and opens the log. A folder without a store gets one, as `if_new`.
/// A folder that is refused is left untouched.
pub fn recover(folder: &dyn Folder, if_new: Identity, state: &mut impl Restore) -> Result<Recovered, Error> {
    let inventory = Inventory::take(folder)?;
    let incomplete = |problem: &str| Error::Incomplete { path: folder.path().to_owned(), problem: problem.to_owned() };
    let identity = inventory.has_identity.then(|| Identity::read(folder)).transpose()?;
    let (checkpoint, rejected) = load_checkpoint(folder, &inventory, state)?;
    let (checkpoint_level, checkpoint_bytes) = checkpoint.map_or((0, 0), |file| (file.level(), file.file_bytes()));

    let segments = &inventory.segments[inventory.segments_up_to(folder, checkpoint_level)?..];
    let mut replay = Replay { folder, checkpoint_level, end: None, replayed_bytes: 0 };
    let outcome = segments.iter().try_for_each(|&number| replay.segment(number, state));
    let level = replay.end.as_ref().map_or(0, |end| end.level);
    let is_behind = level < inventory.checkpoints.last().copied().unwrap_or(0);
    let rejected_levels: Vec<Level> = rejected.iter().map(|(level, _)| *level).collect();
    match (outcome, rejected.into_iter().next(), &replay.end) {
        // The log would have made up for the damaged checkpoint, but does not reach back that far.
        (Err(Error::Incomplete { .. }), Some((_, damage)), _) => return Err(damage),
        (Err(error), ..) => return Err(error),
        (_, _, None) if is_behind || identity.is_some() => return Err(incomplete("it has no readable log segment")),
        (_, _, Some(end)) if is_behind => return Err(end.walk.damaged("the log ends before the checkpoint's level")),
        _ if identity.is_none() && level > 0 => return Err(incomplete("its `identity` file is missing")),
        _ => {}
    }

    if let Err(error) = folder.make_private() {
        tracing::warn!(
            "other users may be able to read {}, as its mode can't be set: {error}",
            folder.path().display()
        );
    }
    let last_segment = replay.end.map_or(Ok(0), End::cut_off_rest)?;
    tidy(folder, &inventory, last_segment, &rejected_levels)?;
    let log = Log::start(folder, last_segment + 1, level)?;
    // Written last, so that a folder with an identity always has a log.
    let identity = identity.map_or_else(|| if_new.write(folder).map(|()| if_new), Ok)?;
    Ok(Recovered { log, identity, checkpoint_level, checkpoint_bytes, replayed_bytes: replay.replayed_bytes })
}

type Rejected = Vec<(Level, Error)>;

/// Loads the newest sound checkpoint, and lists the damaged ones that are newer.
fn load_checkpoint(
    folder: &dyn Folder,
    inventory: &Inventory,
    state: &mut impl Restore,
) -> Result<(Option<CheckpointReader>, Rejected), Error> {
    let mut rejected = Vec::new();
    for &level in inventory.checkpoints.iter().rev() {
        let checkpoint = CheckpointReader::open(folder, level)?;
        match state.load(&checkpoint) {
            Ok(()) => return Ok((Some(checkpoint), rejected)),
            Err(damage @ Error::Damaged { .. }) => {
                tracing::warn!("{damage}; trying the log from an earlier level");
                rejected.push((level, damage));
            }
            Err(error) => return Err(error),
        }
    }
    Ok((None, rejected))
}

/// Removes what holds no data, and moves damaged checkpoints out of the way of pruning.
fn tidy(folder: &dyn Folder, inventory: &Inventory, last_segment: u64, rejected: &[Level]) -> Result<(), Error> {
    for &unused in inventory.segments.iter().filter(|&&number| number > last_segment) {
        storage::remove(folder, &segment_name(unused))?;
    }
    if inventory.has_draft {
        storage::remove(folder, CHECKPOINT_DRAFT)?;
    }
    let mut names = rejected.iter().map(|&level| checkpoint_name(level));
    names.try_for_each(|name| storage::rename(folder, &name, &format!("{name}.damaged")))
}

/// The place after the last sound frame so far.
struct End {
    walk: Walk,
    level: Level,
    /// Whether anything but zeros follows it.
    is_torn: bool,
}

impl End {
    /// Returns the segment's number.
    fn cut_off_rest(self) -> Result<u64, Error> {
        let Walk { mut file, segment, offset, .. } = self.walk;
        if self.is_torn {
            tracing::warn!("cutting off an unfinished write at offset {offset} of {}", file.path.display());
        }
        file.truncate(offset)?;
        // This also covers a last frame that a killed process left in the page cache. It is about to be served.
        file.sync()?;
        Ok(segment)
    }
}

struct Replay<'a> {
    folder: &'a dyn Folder,
    checkpoint_level: Level,
    end: Option<End>,
    replayed_bytes: u64,
}

impl Replay<'_> {
    fn segment(&mut self, number: u64, state: &mut impl Restore) -> Result<(), Error> {
        let (mut walk, mut level) = (Walk::open(self.folder, number)?, None);
        let is_torn = loop {
            let batch = match walk.step()? {
                Step::Frame(batch) => batch,
                Step::Damage(damage) => return Err(damage),
                Step::End { is_torn } => break is_torn,
            };
            match level.replace(batch.up_to) {
                None => self.check_start(number, batch.level)?,
                Some(level) if level == batch.level => {}
                Some(_) => return Err(walk.damaged("a frame is out of sequence")),
            }
            if batch.up_to > self.checkpoint_level {
                state.replay(&batch).map_err(|problem| walk.damaged(problem))?;
                self.replayed_bytes += walk.step_bytes();
            }
        };
        if let Some(level) = level {
            self.end = Some(End { walk, level, is_torn });
        }
        Ok(())
    }

    /// Checks that a segment starting at `level` leaves no gap.
    fn check_start(&self, segment: u64, level: Level) -> Result<(), Error> {
        let path = self.folder.path().join(segment_name(segment));
        let next = path.display();
        match &self.end {
            Some(end) if end.level != level => Err(end
                .walk
                .damaged(format!("the log stops here at level {}, but {next} starts at {level}", end.level))),
            None if level > self.checkpoint_level => Err(Error::Incomplete {
                path: self.folder.path().to_owned(),
                problem: format!("nothing holds levels {} to {level}, before {next}", self.checkpoint_level + 1),
            }),
            _ => Ok(()),
        }
    }
}
