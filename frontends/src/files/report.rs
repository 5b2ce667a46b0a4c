//! What the server says of a batch of imported lines.

use serde::{Deserialize, Serialize};

#[derive(Debug, Default, Deserialize, Serialize)]
pub struct BatchReport {
    /// The lines that were neither blank nor comments.
    pub tried: usize,
    /// In order.
    pub failures: Vec<LineFailure>,
}

#[derive(Debug, Deserialize, Serialize)]
pub struct LineFailure {
    /// Counted from 1 in the batch.
    pub line: usize,
    #[serde(flatten)]
    pub cause: Cause,
}

#[derive(Debug, Deserialize, Serialize)]
pub struct Cause {
    pub code: u32,
    pub name: String,
    /// Empty if the name says it all.
    pub reason: String,
}
