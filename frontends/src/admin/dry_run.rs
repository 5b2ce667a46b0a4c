//! Keeping a dry run's copy of the data from one request of a connection to the next.

use std::sync::Arc;

use axum::http::StatusCode;
use parking_lot::Mutex;

use super::routes::Problem;
use crate::Registries;
use crate::files::{DryRun, Manner, Options, Rehearsal};

/// It goes with the connection, or with its next import that does not continue it.
#[derive(Clone, Default)]
pub struct Rehearsing(Arc<Mutex<Option<Rehearsal>>>);

impl Rehearsing {
    pub fn is_some(&self) -> bool {
        self.0.lock().is_some()
    }

    pub async fn manner(&self, registries: &Registries, options: &Options) -> Result<Manner, Problem> {
        let earlier = self.0.lock().take().filter(|earlier| earlier.format == options.format);
        let lost = || Problem(StatusCode::CONFLICT, "this connection has no dry run of that format to continue".into());
        let rehearsal = match options.dry_run {
            DryRun::No => return Ok(Manner::Plain),
            DryRun::Start => {
                let rehearsal = Rehearsal::start(registries, options.format).await?;
                tokio::spawn(rehearsal.watch());
                rehearsal
            }
            DryRun::Continue => earlier.ok_or_else(lost)?,
        };
        *self.0.lock() = Some(rehearsal.clone());
        Ok(Manner::DryRun(rehearsal))
    }
}
