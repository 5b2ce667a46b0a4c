//! The names of a data folder's files, and which of them are still needed.

use crate::frame::{self, Header, Place};
use crate::storage::{self, NamedFile};
use crate::{Error, Folder, Level, identity};

/// With two, a damaged checkpoint costs a longer replay and no data.
pub(crate) const CHECKPOINTS_KEPT: usize = 2;

/// A checkpoint's name until it is whole and synced.
pub(crate) const CHECKPOINT_DRAFT: &str = "checkpoint.tmp";

pub(crate) fn segment_name(number: u64) -> String {
    format!("segment-{number:010}.log")
}

pub(crate) fn checkpoint_name(level: Level) -> String {
    format!("checkpoint-{level:020}.ckpt")
}

/// The number of which `name_of` makes this name.
pub(crate) fn number_in(name: &str, name_of: fn(u64) -> String) -> Option<u64> {
    name.split(['-', '.']).nth(1)?.parse().ok().filter(|&number| name_of(number) == name)
}

pub(crate) struct Inventory {
    pub has_identity: bool,
    pub has_draft: bool,
    /// Ascending.
    pub segments: Vec<u64>,
    /// Ascending.
    pub checkpoints: Vec<Level>,
}

impl Inventory {
    pub fn take(folder: &dyn Folder) -> Result<Self, Error> {
        let names = storage::list(folder)?;
        let numbered = |name_of: fn(u64) -> String| {
            let mut numbers: Vec<u64> = names.iter().filter_map(|name| number_in(name, name_of)).collect();
            numbers.sort_unstable();
            numbers
        };
        Ok(Self {
            has_identity: names.iter().any(|name| name == identity::NAME),
            has_draft: names.iter().any(|name| name == CHECKPOINT_DRAFT),
            segments: numbered(segment_name),
            checkpoints: numbered(checkpoint_name),
        })
    }

    /// How many of the segments hold only records up to `level`, as the start of a later one shows.
    pub fn segments_up_to(&self, folder: &dyn Folder, level: Level) -> Result<usize, Error> {
        for (index, &number) in self.segments.iter().enumerate().rev() {
            let file = NamedFile::open(folder, &segment_name(number))?;
            let (file_bytes, place) = (file.size()?, Place::in_segment(number, 0));
            // A sound header is not enough: recovery can't start from a frame that is torn behind it.
            if Header::read(&file, file_bytes, place)?.is_some_and(|first| first.level() <= level)
                && frame::read(&file, file_bytes, place, &mut Vec::new())?.is_some()
            {
                return Ok(index);
            }
        }
        Ok(0)
    }
}

/// Removes all but the two newest checkpoints and the log since the older. The log may be in use meanwhile.
pub fn prune(folder: &dyn Folder) -> Result<(), Error> {
    prune_below(folder, Level::MAX)
}

/// As [`prune`], but slowly enough not to delay the log's syncs.
pub fn prune_throttled(folder: &dyn Folder) -> Result<(), Error> {
    obsolete_files(folder, Level::MAX)?.iter().try_for_each(|name| storage::retire(folder, name))
}

/// As [`prune`], but also keeps the frames that lead to `level` and beyond.
pub fn prune_below(folder: &dyn Folder, level: Level) -> Result<(), Error> {
    obsolete_files(folder, level)?.iter().try_for_each(|name| storage::remove(folder, name))
}

/// The files that are no longer needed, in an order that is safe for removal.
fn obsolete_files(folder: &dyn Folder, level: Level) -> Result<Vec<String>, Error> {
    let inventory = Inventory::take(folder)?;
    let Some(surplus) = inventory.checkpoints.len().checked_sub(CHECKPOINTS_KEPT) else { return Ok(Vec::new()) };
    // A segment that starts exactly at the checkpoint may not be synced yet, so it proves nothing.
    let obsolete = inventory.segments_up_to(folder, inventory.checkpoints[surplus].min(level).saturating_sub(1))?;
    let checkpoints = inventory.checkpoints[..surplus].iter().map(|&level| checkpoint_name(level));
    let segments = inventory.segments[..obsolete].iter().map(|&number| segment_name(number));
    Ok(checkpoints.chain(segments).collect())
}

/// Removes the folder's store.
pub fn clear(folder: &dyn Folder) -> Result<(), Error> {
    let Inventory { has_identity, segments, checkpoints, .. } = Inventory::take(folder)?;
    let names = segments.into_iter().map(segment_name).chain(checkpoints.into_iter().map(checkpoint_name));
    names.chain(has_identity.then(|| identity::NAME.to_owned())).try_for_each(|name| storage::remove(folder, &name))?;
    storage::sync(folder)
}

/// The levels of the folder's checkpoints, ascending.
pub fn checkpoints(folder: &dyn Folder) -> Result<Vec<Level>, Error> {
    Ok(Inventory::take(folder)?.checkpoints)
}
