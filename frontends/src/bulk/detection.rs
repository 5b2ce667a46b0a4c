//! Detecting a file's format from its name and its first lines.

use std::fs::File;
use std::io::{self, Seek};
use std::path::Path;

use super::{DataType, FileFormat, Format, read_lines, sheet};

const START_BYTES: usize = 64 << 10;

/// How strongly a file's name suggests a format, strongest first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum NameMatch {
    /// The content is not examined.
    Certain,
    /// It is assumed unless the content shows another.
    Likely,
    /// Only the content can show it.
    Possible,
}

/// The formats to choose among.
pub struct Formats(pub Vec<Format>);

impl Formats {
    /// The names of those that pass `filter`, as "a, b or c".
    pub fn list(&self, filter: fn(&FileFormat) -> bool) -> String {
        let names = Vec::from_iter(self.0.iter().filter(|format| filter(format)).map(|format| format.name));
        match &names[..] {
            [others @ .., last] if !others.is_empty() => format!("{} or {last}", others.join(", ")),
            _ => names.concat(),
        }
    }

    /// The likeliest format for a file of that name. `None` if none has its extension.
    pub fn of_name(&self, name: &Path) -> Option<Format> {
        self.candidates(name).first().filter(|(rank, _)| *rank < NameMatch::Possible).map(|&(_, format)| format)
    }

    /// Whether [`detect`](Self::detect) may succeed for a file of that name.
    pub fn may_detect(&self, name: &Path) -> bool {
        is_plain_text(name) || !self.candidates(name).is_empty()
    }

    /// For a file that a user has picked. A data type selects the candidate that takes one.
    pub fn detect(&self, name: &Path, mut file: &File, data_type: Option<DataType>) -> io::Result<Option<Format>> {
        if is_plain_text(name) {
            for &format in &self.0 {
                let is_match = (format.matches_plain_text)(file)?;
                file.rewind()?;
                if is_match {
                    return Ok(Some(format));
                }
            }
        }
        match self.candidates(name).into_iter().find(|(_, format)| format.import_takes_type) {
            Some((_, format)) if data_type.is_some() => Ok(Some(format)),
            _ => self.of_file(name, file),
        }
    }

    /// Where several formats share an extension, the first lines decide.
    pub fn of_file(&self, name: &Path, mut file: &File) -> io::Result<Option<Format>> {
        let (candidates, likeliest) = (self.candidates(name), self.of_name(name));
        if matches!(candidates[..], [] | [(NameMatch::Certain, _), ..]) || sheet::is_workbook(&mut file)? {
            return Ok(likeliest);
        }
        let start = read_lines(file, START_BYTES)?.next_batch()?.unwrap_or_default();
        file.rewind()?;
        Ok(candidates.into_iter().map(|(_, format)| format).find(|it| (it.matches_start)(&start.text)).or(likeliest))
    }

    /// The formats that match the name, strongest first.
    fn candidates(&self, name: &Path) -> Vec<(NameMatch, Format)> {
        let extension = name.extension().unwrap_or_default().to_string_lossy().to_ascii_lowercase();
        let mut candidates =
            Vec::from_iter(self.0.iter().filter_map(|&it| Some(((it.match_name)(name, &extension)?, it))));
        candidates.sort_by_key(|&(rank, _)| rank);
        candidates
    }
}

/// `.txt` suggests no format, but a spreadsheet gives it to a table that it saves with tabs.
fn is_plain_text(name: &Path) -> bool {
    name.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("txt"))
}
