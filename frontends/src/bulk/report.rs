//! The server's report on a batch of imported lines.

use std::sync::Arc;

use dialbook_domain::import_offsets::ImportOffset;
use serde::{Deserialize, Serialize};

use super::Cause;
use crate::admission::overload::Reservation;

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
pub struct BatchReport {
    /// The lines that were neither blank nor comments.
    pub tried: usize,
    /// In order.
    pub failures: Vec<LineFailure>,
    /// The import offset that was stored with the lines, if any.
    #[serde(skip)]
    pub offset: Option<ImportOffset>,
    /// Reserved for the failures and for their copies in a reply or a log.
    #[serde(skip)]
    pub(crate) memory: Option<Arc<Reservation>>,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct LineFailure {
    /// Counted from 1 in the batch.
    pub line: usize,
    #[serde(flatten)]
    pub cause: Cause,
}
