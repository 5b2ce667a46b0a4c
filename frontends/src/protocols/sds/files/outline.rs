//! The sections of a CSV file, and the order in which its lines are loaded.
//!
//! An export lists hosts after the NAIs that need them. So a file with several sections is gone through twice: first
//! for the lines that add hosts, and then for the others.

use std::path::Path;

use dialbook_domain::routing::RowKind;

use super::csv;
use super::sections;
use crate::bulk::sheet::MAX_TITLE_LINES;
use crate::bulk::{Batch, DataType, Part, numbered_lines};

pub struct Outline {
    first: Option<RowKind>,
    /// Where the scan has got to.
    current: Option<RowKind>,
    headers: usize,
    adds_hosts: bool,
    /// The last line of what has only looked like a title so far.
    title_end: u64,
    /// Whether a header or a line of data has ended that.
    has_begun: bool,
}

impl Outline {
    /// A type that was asked for overrides the file's name.
    pub fn new(path: &Path, data_type: Option<DataType>) -> Self {
        let first = if data_type.is_some() { sections::kind_of(data_type) } else { sections::of_file(path) };
        Self { first, current: first, headers: 0, adds_hosts: false, title_end: 0, has_begun: false }
    }

    /// Takes each batch of the file in turn.
    pub fn scan(&mut self, batch: &Batch) -> Result<(), String> {
        for (number, line) in numbered_lines(&batch.text) {
            let number = batch.lines_before + number as u64;
            if let Some(kind) = sections::of_csv_header(line) {
                (self.current, self.headers, self.has_begun) = (Some(kind), self.headers + 1, true);
            } else if self.has_begun || csv::is_ignored(line) {
                // Nothing is left to find out about its type.
            } else if number <= MAX_TITLE_LINES && csv::may_be_title(line) {
                self.title_end = number;
            } else if self.current.is_none() {
                return Err(format!(
                    "line {number} has no data type: give --type, name the file import_ID_TYPE.csv, or add a header"
                ));
            } else {
                self.has_begun = true;
            }
            self.adds_hosts |= adds_host(self.current, line);
        }
        Ok(())
    }

    /// After the scan, a note on what is skipped.
    pub fn finish(&self) -> Result<Option<String>, String> {
        match self.title_end {
            0 => Ok(None),
            end if self.has_begun => Ok(Some(format!("all down to line {end} is taken for a title, and not loaded"))),
            _ => Err("no line of it starts with U or D".into()),
        }
    }

    pub fn passes(self) -> impl Iterator<Item = SectionFilter> {
        let is_split = self.headers > 1 && self.adds_hosts;
        let passes: &[_] = if is_split { &[Pass::Hosts, Pass::Others] } else { &[Pass::All] };
        passes.iter().map(move |&pass| SectionFilter { pass, current: self.first, title_end: self.title_end })
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Pass {
    All,
    Hosts,
    Others,
}

/// One pass over the file.
pub struct SectionFilter {
    pass: Pass,
    current: Option<RowKind>,
    title_end: u64,
}

impl SectionFilter {
    /// Takes each batch of the file in turn. `None` if there is no need to send it in this pass.
    pub fn filter(&mut self, batch: Batch) -> Option<Part> {
        let (data_type, is_early) = (Some(sections::type_of(self.current)), self.pass == Pass::Hosts);
        let (mut text, mut has_hosts) = (Vec::with_capacity(batch.text.len()), false);
        for (number, line) in (batch.lines_before + 1..).zip(batch.text.split_inclusive(|&byte| byte == b'\n')) {
            let header = sections::of_csv_header(line);
            self.current = header.or(self.current);
            let is_host = adds_host(self.current, line);
            let is_kept = self.pass == Pass::All || header.is_some() || is_host == is_early;
            text.extend_from_slice(if is_kept && number > self.title_end { line } else { b"\n" });
            has_hosts |= is_host;
        }
        (has_hosts || !is_early).then_some(Part { batch: Batch { text, ..batch }, data_type, is_early, source: None })
    }
}

fn adds_host(section: Option<RowKind>, line: &[u8]) -> bool {
    section == Some(RowKind::Host) && csv::is_update(line)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each text is a batch.
    fn parts(name: &str, texts: &[&str]) -> Result<Vec<(String, String)>, String> {
        let batches = || texts.iter().map(|text| Batch { text: text.as_bytes().into(), lines: 0, lines_before: 10 });
        let mut outline = Outline::new(Path::new(name), None);
        batches().try_for_each(|batch| outline.scan(&batch))?;
        let parts = outline.passes().flat_map(|mut filter| batches().filter_map(move |batch| filter.filter(batch)));
        Ok(parts
            .map(|part| (part.data_type.unwrap().0.to_string(), String::from_utf8(part.batch.text).unwrap()))
            .collect())
    }

    #[test]
    fn hosts_are_added_first_and_every_line_keeps_its_place() {
        let sent = parts("x.csv", &["# NAI Users\nU,a,h\n", "U,b,h\n# NAI Hosts\nD,g\n", "U,h\nD,i\n"]).unwrap();
        let sent: Vec<_> = sent.iter().map(|(data_type, text)| (&**data_type, &**text)).collect();
        let later = [("all", "# NAI Users\nU,a,h\n"), ("naiuser", "U,b,h\n# NAI Hosts\nD,g\n"), ("naihost", "\nD,i\n")];
        assert_eq!(sent, [&[("naihost", "U,h\n\n")], &later[..]].concat());
    }

    #[test]
    fn a_file_of_hosts_alone_keeps_its_order() {
        let text = "# NAI Hosts\nD,h\nU,h\n";
        assert_eq!(parts("dir/import_a_b_naihost.csv", &[text]), Ok(vec![("naihost".into(), text.into())]));
    }

    #[test]
    fn a_title_is_passed_over_and_a_request_gone_wrong_is_not() {
        let sent = |text| parts("import_a_imsi.csv", &[text]).unwrap().remove(0).1;
        assert_eq!(sent("sep=;\nRoutes, May\naction;imsi\nD;1\nTotal\n"), "\n\n\nD;1\nTotal\n");
        for wrong in ["R,1\nD,1\n", "Update,1\nD,1\n", "UU,001010000000001\nD,1\n", "001010000000001\nD,1\n"] {
            assert_eq!(sent(wrong), wrong);
        }
    }

    #[test]
    fn data_before_any_type_is_named_by_its_line() {
        assert!(parts("x.csv", &["# a remark\nU,h\n# NAI Hosts\n"]).unwrap_err().starts_with("line 12 "));
    }
}
