//! What a connection keeps from one request to the next. It goes when the connection closes, so a tool that dies leaves
//! nothing locked, and its job fails.

use std::sync::Arc;

use parking_lot::Mutex;

use super::routes::ApiError;
use crate::bulk::{DryRun, DryRunState, ImportMode, Options};
use crate::registries::ServerContext;
use crate::registries::write_lock::WriteGuard;
use crate::telemetry::jobs::Job;

#[derive(Default)]
pub struct ConnectionState {
    /// The write lock that it holds.
    pub guard: Mutex<Option<Arc<WriteGuard>>>,
    /// The job that its batches belong to.
    pub job: Mutex<Option<Job>>,
    /// Its next import drops this, unless it continues it.
    dry_run: Mutex<Option<DryRunState>>,
}

impl ConnectionState {
    pub fn is_empty(&self) -> bool {
        self.guard.lock().is_none() && self.job.lock().is_none() && self.dry_run.lock().is_none()
    }

    /// The guard of the format's write lock, if it holds that. The lock lasts at least as long as what is returned.
    pub fn guard_for(&self, server: &ServerContext, options: &Options) -> Result<Option<Arc<WriteGuard>>, ApiError> {
        match self.guard.lock().clone().filter(|guard| guard.is_of((options.format.lock)(server))) {
            None if options.blocking => Err(ApiError::conflict("this connection does not hold the lock")),
            guard => Ok(guard),
        }
    }

    pub fn release_lock(&self) {
        self.guard.lock().take();
    }

    pub async fn import_mode(&self, server: &ServerContext, options: &Options) -> Result<ImportMode, ApiError> {
        let earlier = self.dry_run.lock().take().filter(|earlier| earlier.format == options.format);
        let lost = || ApiError::conflict("this connection has no dry run of that format to continue");
        let dry_run = match options.dry_run {
            DryRun::No => return Ok(ImportMode::Plain),
            DryRun::Start => {
                let dry_run = DryRunState::start(server, options.format).await?;
                tokio::spawn(dry_run.watch());
                dry_run
            }
            DryRun::Continue => earlier.ok_or_else(lost)?,
        };
        *self.dry_run.lock() = Some(dry_run.clone());
        Ok(ImportMode::DryRun(dry_run))
    }
}
