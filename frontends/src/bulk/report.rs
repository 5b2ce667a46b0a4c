//! What the server says of a batch of imported lines.

use std::sync::Arc;

use dialbook_domain::import_offsets::ImportOffset;
use serde::{Deserialize, Serialize};

use crate::admission::overload::Reservation;

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
pub struct BatchReport {
    /// The lines that were neither blank nor comments.
    pub tried: usize,
    /// In order.
    pub failures: Vec<LineFailure>,
    /// The one that was stored with the lines, if any was.
    #[serde(skip)]
    pub offset: Option<ImportOffset>,
    /// For the failures, and for what is made of them.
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

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Cause {
    pub code: u32,
    pub name: String,
    /// Empty if the name says it all.
    pub reason: String,
}
