//! Loading the parts of a file on the shards, from a worker's thread.

use dialbook_engine::{Error, Unwritable};
use tokio_util::sync::CancellationToken;

use super::workers::sleep;
use crate::bulk::{self, ImportBatch, ImportMode, Loaded, Options, Part};
use crate::registries::ServerContext;

/// Why the server would refuse every line just now. An import waits or stops instead of failing them all.
pub fn write_blocker(server: &ServerContext) -> Option<&'static str> {
    let ServerContext { engine, portability, .. } = server;
    let unwritable = engine
        .write_restriction()
        .or(engine.disk_error())
        .or((!portability.is_active()).then_some(Unwritable::Standby));
    unwritable.map(Unwritable::reason).or((!portability.provisioning.is_on()).then_some("Provisioning is off"))
}

pub struct PartLoader<'a> {
    pub server: &'a ServerContext,
    /// The file's.
    pub options: Options,
    /// For the command log.
    pub origin: &'a str,
    pub stop: &'a CancellationToken,
}

impl PartLoader<'_> {
    /// Returns once the lines that succeeded are durable.
    pub fn load(&self, part: &Part, mode: ImportMode) -> Loaded {
        let (server, options) = (self.server.clone(), part.options(self.options));
        if let Some(pause) = bulk::congestion_pause(&server.load_monitor) {
            sleep(self.stop, pause);
        }
        let is_resumable = matches!(mode, ImportMode::Resumable(_));
        let is_dry_run = matches!(mode, ImportMode::DryRun(_));
        let batch = ImportBatch::own(&server, part.batch.text.clone(), self.stop.clone(), mode);
        let load = self.server.engine.spawn(0, async move |shard| options.load(&shard, &server, batch).await);
        let loaded = pollster::block_on(load)?;
        if is_resumable && loaded.as_ref().is_ok_and(|report| report.offset.is_none()) {
            return loaded;
        } else if !is_resumable && self.stop.is_cancelled() {
            // The report would count lines that were skipped.
            return Err(Error::Stopped.into());
        } else if !is_dry_run {
            bulk::log_changes(self.origin, &part.batch.text, &loaded);
        }
        loaded
    }
}
