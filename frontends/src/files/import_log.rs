//! The log that an import leaves beside its file.

use std::fmt::Display;
use std::io::{self, Write};

use super::{BatchReport, Cause, Format, LineFailure, Part, numbered_lines};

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
    format: Format,
    file_lines: u64,
    totals: Totals,
}

impl<W: Write> ImportLog<W> {
    pub fn start(out: W, format: Format, file_lines: u64) -> io::Result<Self> {
        let mut log = Self { out, format, file_lines, totals: Totals::default() };
        log.milestone("Started", 0)?;
        Ok(log)
    }

    pub fn totals(&self) -> Totals {
        self.totals
    }

    pub fn record(&mut self, Part { batch, is_early, .. }: &Part, report: &BatchReport) -> io::Result<()> {
        let mut lines = numbered_lines(&batch.text);
        for LineFailure { line, cause: Cause { code, name, reason } } in &report.failures {
            let text = lines.find(|(number, _)| number == line).map(|(_, text)| text).unwrap_or_default();
            let (word, line) = (self.format.code_word(), batch.lines_before + *line as u64);
            let verdict = format!("[{word} {code} {name} : line {line}] {reason}");
            writeln!(self.out, "{}\n{}", printable(&String::from_utf8_lossy(text)), printable(verdict.trim_end()))?;
        }
        self.totals.lines += if *is_early { 0 } else { batch.lines };
        self.totals.failures += report.failures.len() as u64;
        self.totals.successes += report.tried.saturating_sub(report.failures.len()) as u64;
        self.out.flush()
    }

    pub fn complete(&mut self) -> io::Result<()> {
        self.milestone("Completed", 100)?;
        self.sum_up()
    }

    pub fn interrupt(&mut self) -> io::Result<()> {
        self.event("Connection terminated")?;
        self.milestone("Interrupted", (100 * self.totals.lines).checked_div(self.file_lines).unwrap_or(0))?;
        self.sum_up()
    }

    fn milestone(&mut self, name: &str, percent: u64) -> io::Result<()> {
        self.event(format!("{name} ({} of {}) {percent}% complete", self.totals.lines, self.file_lines))
    }

    /// The time is in UTC.
    fn event(&mut self, text: impl Display) -> io::Result<()> {
        writeln!(self.out, "{} {text}", jiff::Timestamp::now().strftime("%m/%d/%y %H:%M:%S"))?;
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
    use crate::files::Batch;

    fn part(text: &[u8], lines_before: u64) -> Part {
        Part { batch: Batch { text: text.into(), lines: 2, lines_before }, data_type: None, is_early: false }
    }

    #[test]
    fn a_failed_line_is_copied_as_text_with_its_number_in_the_file() {
        let mut log = ImportLog::start(Vec::new(), Format::Pdbi, 5).unwrap();
        log.record(&part(b"a\nb\n", 0), &BatchReport { tried: 2, failures: vec![] }).unwrap();
        let failures =
            vec![LineFailure { line: 2, cause: Cause { code: 7, name: "BAD".into(), reason: "why".into() } }];
        log.record(&part(b"\n\x1b[2J\xff\n", 2), &BatchReport { tried: 1, failures }).unwrap();
        log.interrupt().unwrap();

        let text = String::from_utf8(log.out).unwrap();
        let lines: Vec<_> = text.lines().collect();
        assert_eq!(lines[1..3], ["\\u{1b}[2J\u{fffd}", "[rc 7 BAD : line 4] why"]);
        assert!(lines[3].ends_with(" Connection terminated"), "{text}");
        assert!(lines[4].ends_with(" Interrupted (4 of 5) 80% complete"), "{text}");
        assert_eq!(lines[5..], ["Successful: 2 Failures: 1 Total: 3"]);
    }
}
