//! Keeping a dry run's copy of the data from one request of a connection to the next.

use std::sync::Arc;

use axum::http::StatusCode;
use parking_lot::Mutex;

use super::routes::ApiError;
use crate::bulk::{DryRun, DryRunState, ImportMode, Options};
use crate::registries::ServerContext;

/// It is dropped when the connection closes, or by its next import that does not continue it.
#[derive(Clone, Default)]
pub struct DryRunSlot(Arc<Mutex<Option<DryRunState>>>);

impl DryRunSlot {
    pub fn is_some(&self) -> bool {
        self.0.lock().is_some()
    }

    pub async fn mode(&self, server: &ServerContext, options: &Options) -> Result<ImportMode, ApiError> {
        let earlier = self.0.lock().take().filter(|earlier| earlier.format == options.format);
        let lost =
            || ApiError(StatusCode::CONFLICT, "this connection has no dry run of that format to continue".into());
        let dry_run = match options.dry_run {
            DryRun::No => return Ok(ImportMode::Plain),
            DryRun::Start => {
                let dry_run = DryRunState::start(server, options.format).await?;
                tokio::spawn(dry_run.watch());
                dry_run
            }
            DryRun::Continue => earlier.ok_or_else(lost)?,
        };
        *self.0.lock() = Some(dry_run.clone());
        Ok(ImportMode::DryRun(dry_run))
    }
}
