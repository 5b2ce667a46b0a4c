//! The log that an import leaves beside its file.

use std::fmt::Display;
use std::io::{self, Write};

use super::{Batch, BatchReport, numbered_lines};

/// A failed line is copied up to this many characters.
const MAX_COPIED_CHARACTERS: usize = 64 << 10;

#[derive(Clone, Copy, Default)]
pub struct Totals {
    /// The lines that have been dealt with, blank ones and comments too.
    pub lines: u64,
    pub successes: u64,
    pub failures: u64,
}

pub struct ImportLog<W> {
    out: W,
    file_lines: u64,
    totals: Totals,
}

impl<W: Write> ImportLog<W> {
    pub fn start(out: W, file_lines: u64) -> io::Result<Self> {
        let mut log = Self { out, file_lines, totals: Totals::default() };
        log.milestone("Started", 0)?;
        Ok(log)
    }

    pub fn totals(&self) -> Totals {
        self.totals
    }

    pub fn record(&mut self, batch: &Batch, report: &BatchReport) -> io::Result<()> {
        let mut lines = numbered_lines(&batch.text);
        for failure in &report.failures {
            let text = lines.find(|&(number, _)| number == failure.line).map(|(_, text)| text).unwrap_or_default();
            let line = self.totals.lines + failure.line as u64;
            writeln!(self.out, "{}", printable(&String::from_utf8_lossy(text)))?;
            writeln!(self.out, "[rc {} {} : line {line}] {}", failure.code, failure.name, printable(&failure.reason))?;
        }
        self.totals.lines += batch.lines;
        self.totals.failures += report.failures.len() as u64;
        self.totals.successes += report.tried.saturating_sub(report.failures.len()) as u64;
        self.out.flush()
    }

    pub fn complete(&mut self) -> io::Result<()> {
        self.milestone("Completed", 100)?;
        self.sum_up()
    }

    pub fn interrupt(&mut self, cause: impl Display) -> io::Result<()> {
        self.milestone("Interrupted", (100 * self.totals.lines).checked_div(self.file_lines).unwrap_or(0))?;
        writeln!(self.out, "{}", printable(&cause.to_string()))?;
        self.sum_up()
    }

    fn milestone(&mut self, event: &str, percent: u64) -> io::Result<()> {
        let now = jiff::Zoned::now().strftime("%m/%d/%y %H:%M:%S");
        writeln!(self.out, "{now} {event} ({} of {}) {percent}% complete", self.totals.lines, self.file_lines)?;
        self.out.flush()
    }

    fn sum_up(&mut self) -> io::Result<()> {
        let Totals { successes, failures, .. } = self.totals;
        writeln!(self.out, "Successful: {successes} Failures: {failures} Total: {}", successes + failures)?;
        self.out.flush()
    }
}

/// Control characters are spelt out, so that they can't act on a terminal or begin a line.
fn printable(text: &str) -> String {
    let mut shown = String::with_capacity(text.len().min(MAX_COPIED_CHARACTERS));
    for character in text.chars().take(MAX_COPIED_CHARACTERS) {
        if character.is_control() && character != '\t' {
            shown.extend(character.escape_unicode());
        } else {
            shown.push(character);
        }
    }
    shown
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::files::LineFailure;

    #[test]
    fn a_failed_line_is_copied_as_text_with_its_number_in_the_file() {
        let mut log = ImportLog::start(Vec::new(), 5).unwrap();
        log.record(&Batch { text: b"a\nb\n".into(), lines: 2 }, &BatchReport { tried: 2, failures: vec![] }).unwrap();
        let failures = vec![LineFailure { line: 2, code: 7, name: "BAD".into(), reason: "why".into() }];
        log.record(&Batch { text: b"\n\x1b[2J\xff\n".into(), lines: 2 }, &BatchReport { tried: 1, failures }).unwrap();
        log.interrupt("gone").unwrap();

        let text = String::from_utf8(log.out).unwrap();
        let lines: Vec<_> = text.lines().collect();
        assert_eq!(lines[1..3], ["\\u{1b}[2J\u{fffd}", "[rc 7 BAD : line 4] why"]);
        assert!(lines[3].ends_with(" Interrupted (4 of 5) 80% complete"), "{text}");
        assert_eq!(lines[4..], ["gone", "Successful: 2 Failures: 1 Total: 3"]);
    }
}
