//! Making a data folder that starts at some level.

use crate::{CheckpointWriter, Error, Folder, Identity, Level, Log};

/// Fills an empty folder with a checkpoint, whose chunks `fill` appends, and a log that goes on from it.
///
/// The log comes first and `identity` last. A server refuses what any interruption leaves, and never takes it for an
/// empty store.
pub fn bootstrap(
    folder: &dyn Folder,
    identity: Identity,
    level: Level,
    fill: impl FnOnce(&mut CheckpointWriter<'_>) -> Result<(), Error>,
) -> Result<(), Error> {
    Log::start(folder, 1, level)?;
    if level > 0 {
        let mut checkpoint = CheckpointWriter::create(folder, level)?;
        fill(&mut checkpoint)?;
        checkpoint.publish()?;
    }
    identity.write(folder)
}
