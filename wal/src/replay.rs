//! Rebuilding the state at a chosen level, without changing a file.

use crate::inventory::Inventory;
use crate::recovery::load_checkpoint;
use crate::walk::{Step, Walk};
use crate::{Batch, Error, Folder, Level, Restore};

/// Takes `state`, which starts empty, to exactly the level `up_to`.
///
/// Only the checkpoint and the records that lead there have to be sound. Nothing after them is read, so the log may be
/// in use meanwhile, or end in a failed write.
pub fn replay(folder: &dyn Folder, up_to: Level, state: &mut impl Restore) -> Result<(), Error> {
    let inventory = Inventory::take(folder)?;
    let early_enough = &inventory.checkpoints[..inventory.checkpoints.partition_point(|&level| level <= up_to)];
    let (checkpoint, _) = load_checkpoint(folder, early_enough, state)?;
    let mut level = checkpoint.map_or(0, |checkpoint| checkpoint.level());
    // A segment that starts exactly at the checkpoint may not be synced yet, so it proves nothing.
    let mut segments = inventory.segments[inventory.segments_up_to(folder, level.saturating_sub(1))?..].iter();
    while level < up_to {
        let Some(&segment) = segments.next() else {
            let problem = format!("no sound part of its log holds level {}", level + 1);
            return Err(Error::Incomplete { path: folder.path().to_owned(), problem });
        };
        level = replay_segment(Walk::open(folder, segment)?, level, up_to, state)?;
    }
    Ok(())
}

/// Returns the level reached.
fn replay_segment(mut walk: Walk, mut level: Level, up_to: Level, state: &mut impl Restore) -> Result<Level, Error> {
    let mut damage = None;
    while level < up_to {
        match walk.step()? {
            Step::Frame(batch) if batch.level > level => return damage.map_or(Ok(level), Err),
            Step::Frame(batch) if batch.up_to > level => {
                (level, damage) = (batch.up_to.min(up_to), None);
                state.replay(&Batch { up_to: level, ..batch }).map_err(|problem| walk.damaged(problem))?;
            }
            Step::Frame(_) => damage = None,
            Step::Damage(error) => damage = damage.or(Some(error)),
            Step::End { .. } => break,
        }
    }
    Ok(level)
}
