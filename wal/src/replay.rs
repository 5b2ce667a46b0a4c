//! Rebuilding the state at a chosen level, without changing a file.

use crate::inventory::Inventory;
use crate::walk::{Step, Walk};
use crate::{CheckpointReader, Error, Folder, FrameRecords, Level, Restore};

/// Takes `state`, which starts empty, to exactly the level `up_to`.
///
/// Only one checkpoint and the records that lead from it have to be readable and sound. No record after them is read,
/// so the log may be in use meanwhile, or end in a failed write.
pub fn replay(folder: &dyn Folder, up_to: Level, state: &mut impl Restore) -> Result<(), Error> {
    let inventory = Inventory::take(folder)?;
    let mut progress = Progress { state, level: 0, up_to, obstacle: None };
    for &level in inventory.checkpoints.iter().rev().filter(|&&level| level <= up_to) {
        match CheckpointReader::open(folder, level).and_then(|checkpoint| progress.state.load(&checkpoint)) {
            Ok(()) => {
                progress.level = level;
                break;
            }
            Err(error) => progress.meet(error),
        }
    }
    // Skipping only saves time. A segment that starts exactly at the checkpoint may not be synced, and proves nothing.
    let obsolete = inventory.segments_up_to(folder, progress.level.saturating_sub(1)).unwrap_or(0);
    // Should what is left not do, the segments may overlap. Verification reads them all, and so must this.
    let second_try = if obsolete > 0 { &inventory.segments[..] } else { &[] };
    for &segment in inventory.segments[obsolete..].iter().chain(second_try) {
        if progress.level < up_to
            && let Err(error) = Walk::open(folder, segment).and_then(|walk| progress.follow(walk))
        {
            progress.meet(error);
        }
    }
    if progress.level == up_to {
        return Ok(());
    }
    let problem = format!("no sound part of its log holds level {}", progress.level + 1);
    Err(progress.obstacle.unwrap_or(Error::Incomplete { path: folder.path().to_owned(), problem }))
}

struct Progress<'a, R> {
    state: &'a mut R,
    level: Level,
    up_to: Level,
    /// The first fault since the last step forward. It matters only if there is no way round it.
    obstacle: Option<Error>,
}

impl<R: Restore> Progress<'_, R> {
    fn meet(&mut self, fault: Error) {
        self.obstacle.get_or_insert(fault);
    }

    fn follow(&mut self, mut walk: Walk) -> Result<(), Error> {
        while self.level < self.up_to {
            match walk.step()? {
                Step::Frame(batch) if (batch.level..batch.up_to).contains(&self.level) => {
                    let up_to = batch.up_to.min(self.up_to);
                    match self.state.replay(&FrameRecords { up_to, ..batch }) {
                        Ok(()) => (self.level, self.obstacle) = (up_to, None),
                        Err(problem) => self.meet(walk.damaged(problem)),
                    }
                }
                Step::Frame(_) => {}
                Step::Damage(fault) => self.meet(fault),
                Step::End { .. } => break,
            }
        }
        Ok(())
    }
}
