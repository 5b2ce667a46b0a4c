//! The log that an import leaves beside its file.

use std::fmt::Display;
use std::io::{self, Write};

use super::{Cause, DryRun, FailedLine, ImportFile, Options, Outcome, Part};

#[derive(Clone, Copy, Default)]
pub struct Totals {
    /// The lines that have been processed, blank ones and comments too.
    pub lines: u64,
    pub successes: u64,
    pub failures: u64,
}

impl Totals {
    pub fn add(&mut self, part: &Part, outcome: &Outcome) {
        self.lines = if part.is_early { self.lines } else { part.batch.end() };
        self.successes += outcome.successes;
        self.failures += outcome.failures.len() as u64;
    }
}

pub struct ImportLog<W> {
    pub out: W,
    options: Options,
    file_lines: u64,
    totals: Totals,
}

impl<W: Write> ImportLog<W> {
    /// `totals` are those of what has been loaded before.
    pub fn new(out: W, options: Options, file_lines: u64, totals: Totals) -> Self {
        Self { out, options, file_lines, totals }
    }

    pub fn start(&mut self, file: &ImportFile) -> io::Result<()> {
        self.milestone(if self.totals.lines == 0 { "Started" } else { "Resumed" }, self.percent())?;
        file.notes.iter().try_for_each(|note| self.note(note))
    }

    pub fn note(&mut self, note: &str) -> io::Result<()> {
        self.event(format_args!("Note: {}", printable(note)))
    }

    pub fn totals(&self) -> Totals {
        self.totals
    }

    pub fn record(&mut self, part: &Part, outcome: &Outcome) -> io::Result<()> {
        for FailedLine { line, text, cause: Cause { code, name, reason } } in &outcome.failures {
            let verdict = format!("[{} {code} {name} : line {line}] {reason}", self.options.format.code_label);
            writeln!(self.out, "{}\n{}", printable(text), printable(verdict.trim_end()))?;
        }
        self.totals.add(part, outcome);
        self.out.flush()
    }

    /// For a file of which nothing can be tried.
    pub fn refuse(&mut self, why: &str) -> io::Result<()> {
        self.event(format_args!("Not imported: {}", printable(why)))?;
        self.write_totals()
    }

    pub fn complete(&mut self) -> io::Result<()> {
        self.milestone("Completed", 100)?;
        self.write_totals()
    }

    pub fn interrupt(&mut self) -> io::Result<()> {
        self.event("Connection terminated")?;
        self.milestone("Interrupted", self.percent())?;
        self.write_totals()
    }

    fn percent(&self) -> u64 {
        (100 * self.totals.lines).checked_div(self.file_lines).unwrap_or(0)
    }

    fn milestone(&mut self, name: &str, percent: u64) -> io::Result<()> {
        self.event(format!("{name} ({} of {}) {percent}% complete", self.totals.lines, self.file_lines))
    }

    /// The time is in UTC.
    fn event(&mut self, text: impl Display) -> io::Result<()> {
        let mode = if self.options.dry_run == DryRun::No { "" } else { "Dry run: " };
        writeln!(self.out, "{} {mode}{text}", jiff::Timestamp::now().strftime("%m/%d/%y %H:%M:%S"))?;
        self.out.flush()
    }

    fn write_totals(&mut self) -> io::Result<()> {
        let Totals { successes, failures, .. } = self.totals;
        writeln!(self.out, "Successful: {successes} Failures: {failures} Total: {}", successes + failures)?;
        self.out.flush()
    }
}

/// Whether a log that ends so is of an import that has nothing left to do.
pub fn is_final_log(end: &[u8]) -> bool {
    let end = String::from_utf8_lossy(end);
    let mut lines = end.lines().rev();
    let has_totals = lines.next().is_some_and(|last| last.starts_with("Successful: "));
    let event = lines.next().and_then(|line| line.splitn(3, ' ').nth(2));
    has_totals && event.is_some_and(|event| event.starts_with("Completed (") || event.starts_with("Not imported: "))
}

/// Control characters are spelt out, so that they can't act on a terminal or begin a line.
fn printable(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for character in text.chars() {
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
    use crate::bulk::{Batch, BatchReport, FileFormat, Format, LineFailure};

    const PLAIN: FileFormat = FileFormat::new("plain", "txt", |server| &server.portability.lock, &[]);

    #[test]
    fn only_a_real_import_that_ran_to_its_end_is_final() {
        let is_final = |dry_run, end: fn(&mut ImportLog<Vec<u8>>) -> io::Result<()>| {
            let options = Options { dry_run, ..Options::of(Format(&PLAIN)) };
            let mut log = ImportLog::new(Vec::new(), options, 5, Totals::default());
            end(&mut log).map(|()| is_final_log(&log.out)).unwrap()
        };
        assert!(is_final(DryRun::No, ImportLog::complete) && is_final(DryRun::No, |log| log.refuse("no\nheader")));
        assert!(!is_final(DryRun::No, ImportLog::interrupt) && !is_final(DryRun::Start, ImportLog::complete));
    }

    #[test]
    fn a_failed_line_is_copied_as_text_with_its_number_in_the_file() {
        let mut log = ImportLog::new(Vec::new(), Options::of(Format(&PLAIN)), 5, Totals::default());
        let failure = LineFailure { line: 2, cause: Cause { code: 7, name: "BAD".into(), reason: "why".into() } };
        for (text, lines_before, tried, failures) in
            [(&b"a\nb\n"[..], 0, 2, vec![]), (b"\n\x1b[2J\xff\n", 2, 1, vec![failure])]
        {
            let part = Part::of(Batch { text: text.into(), lines: 2, lines_before });
            log.record(&part, &part.outcome(&BatchReport { tried, failures, ..BatchReport::default() })).unwrap();
        }
        log.interrupt().unwrap();

        let text = String::from_utf8(log.out).unwrap();
        let lines: Vec<_> = text.lines().collect();
        assert_eq!(lines[..2], ["\\u{1b}[2J\u{fffd}", "[rc 7 BAD : line 4] why"]);
        assert!(lines[2].ends_with(" Connection terminated"), "{text}");
        assert!(lines[3].ends_with(" Interrupted (4 of 5) 80% complete"), "{text}");
        assert_eq!(lines[4..], ["Successful: 2 Failures: 1 Total: 3"]);
    }
}
