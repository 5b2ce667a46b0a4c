//! The lines of an import, as changes.

use std::time::SystemTime;

use super::{Batch, Change};
use crate::bulk::{BatchReport, is_comment, numbered_lines};

/// Keeps a batch's text while it is loaded, unless the log is off.
pub struct ImportNote(Option<(String, SystemTime, Vec<u8>)>);

impl ImportNote {
    /// `origin` is a client's address, or whatever else the lines came from.
    pub fn new(origin: &str, text: &[u8]) -> Self {
        Self(super::scope().is_some().then(|| (origin.to_owned(), SystemTime::now(), text.to_vec())))
    }

    pub fn write(self, report: &BatchReport) {
        let Some((client, time, text)) = self.0 else { return };
        let mut failures = report.failures.iter().peekable();
        let lines = numbered_lines(&text).filter(|(_, text)| !is_comment(text));
        let change = |(line, text)| {
            let mut change = Change::new(text);
            change.code = failures.next_if(|failure| failure.line == line).map_or(0, |failure| failure.cause.code);
            change
        };
        super::submit(Batch {
            time,
            interface: "import",
            client,
            dependency: None,
            changes: lines.map(change).collect(),
        });
    }
}
