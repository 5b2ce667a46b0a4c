//! The piece of a file that is loaded at one time, and the results of its lines.

use super::{Batch, BatchReport, DataType, FailedLine, LineFailure, Options, numbered_lines};

/// A failed line is copied up to this many bytes.
pub(crate) const MAX_COPIED_BYTES: usize = 64 << 10;

/// Some lines of a batch, with the others blank.
pub struct Part {
    pub batch: Batch,
    /// The type of its lines up to the first section header.
    pub data_type: Option<DataType>,
    /// It is sent ahead of its place in the file, and the rest of its batch follows later.
    pub is_early: bool,
    /// For a table, whose batch has the requests that were made of its rows.
    pub source: Option<Source>,
}

#[derive(Default)]
pub struct Source {
    /// The rows as the user wrote them, line for line with the batch.
    pub text: Vec<u8>,
    /// The rows that could not be converted to a request.
    pub refused: Vec<LineFailure>,
}

pub struct Outcome {
    pub successes: u64,
    /// In order.
    pub failures: Vec<FailedLine>,
}

impl Part {
    pub fn of(batch: Batch) -> Self {
        Self { batch, data_type: None, is_early: false, source: None }
    }

    /// The options for its batch, given those of the file.
    pub fn options(&self, file: Options) -> Options {
        let format = file.format.converts_to.unwrap_or(file.format);
        Options { format, data_type: self.data_type, ..file }
    }

    pub fn outcome(&self, report: &BatchReport) -> Outcome {
        let refused = self.source.iter().flat_map(|source| &source.refused);
        let mut failures = Vec::from_iter(report.failures.iter().chain(refused));
        failures.sort_by_key(|failure| failure.line);
        let mut lines = numbered_lines(self.source.as_ref().map_or(&self.batch.text, |source| &source.text));
        let copy = |LineFailure { line, cause }: &LineFailure| {
            let text = lines.find(|(number, _)| number == line).map(|(_, text)| text).unwrap_or_default();
            let text = String::from_utf8_lossy(&text[..text.len().min(MAX_COPIED_BYTES)]).into_owned();
            FailedLine { line: self.batch.lines_before + *line as u64, text, cause: cause.clone() }
        };
        let successes = report.tried.saturating_sub(report.failures.len()) as u64;
        Outcome { successes, failures: failures.into_iter().map(copy).collect() }
    }

    /// What is left of it after that line of the file, if anything. Section headers are kept.
    pub fn after(mut self, line: u64, is_header: impl Fn(&[u8]) -> bool) -> Option<Self> {
        let done = line.saturating_sub(self.batch.lines_before) as usize;
        if line >= self.batch.end() {
            return None;
        } else if done > 0 {
            let lines = self.batch.text.split_inclusive(|&byte| byte == b'\n').enumerate();
            let kept = lines.map(|(at, text)| if at >= done || is_header(text) { text } else { b"\n" });
            self.batch.text = kept.flatten().copied().collect();
            self.source.iter_mut().for_each(|source| source.refused.retain(|failure| failure.line > done));
        }
        Some(self)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_is_left_keeps_its_lines_and_its_section() {
        let after = |line| {
            let batch = Batch { text: b"# IMSIs\nD,1\nD,2\n".into(), lines: 3, lines_before: 10 };
            Part::of(batch)
                .after(line, |text| text.starts_with(b"#"))
                .map(|part| String::from_utf8(part.batch.text).unwrap())
        };
        assert_eq!(after(10).unwrap(), "# IMSIs\nD,1\nD,2\n");
        assert_eq!(after(12).unwrap(), "# IMSIs\n\nD,2\n");
        assert_eq!(after(13), None);
    }
}
