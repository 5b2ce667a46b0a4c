//! A file that is to be imported, as the parts to load and the order to load them in.

use std::fs::File;
use std::io::{self, Read, Seek};

use super::sheet::{self, invalid};
use super::{Batch, Part, TextFile};
use crate::admission::overload::Reservation;

/// Takes the next part. False stops the reading.
pub type PartSink<'a> = &'a mut dyn FnMut(Part) -> bool;
type Splitter = Box<dyn FnOnce(usize, PartSink<'_>) -> io::Result<()> + Send>;

pub struct ImportFile {
    /// Including blank lines and comments.
    pub lines: u64,
    /// Tell the user what is skipped.
    pub notes: Vec<String>,
    split: Splitter,
}

impl ImportFile {
    /// `split` does the work of [`for_each_part`](Self::for_each_part).
    pub fn new(
        lines: u64,
        notes: Vec<String>,
        split: impl FnOnce(usize, PartSink<'_>) -> io::Result<()> + Send + 'static,
    ) -> Self {
        Self { lines, notes, split: Box::new(split) }
    }

    /// A file whose lines are loaded unchanged, in order.
    pub fn of_lines(file: File, lines: u64) -> Self {
        Self::new(lines, Vec::new(), move |bytes, take| for_each_batch(&file, bytes, |it| take(Part::of(it))).map(drop))
    }

    /// Parts of about `part_bytes`, which is at most [`TextFile::BATCH_BYTES`]. Stops when `take` returns false.
    pub fn for_each_part(self, part_bytes: usize, mut take: impl FnMut(Part) -> bool) -> io::Result<()> {
        debug_assert!(part_bytes <= TextFile::BATCH_BYTES);
        (self.split)(part_bytes, &mut take)
    }

    /// The same, up to the first error.
    pub fn try_for_each_part<E: From<io::Error>>(
        self,
        part_bytes: usize,
        mut take: impl FnMut(Part) -> Result<(), E>,
    ) -> Result<(), E> {
        let mut outcome = Ok(());
        self.for_each_part(part_bytes, |part| {
            outcome = take(part);
            outcome.is_ok()
        })?;
        outcome
    }
}

/// The first pass over a file that must be text. An error from `check` makes the file invalid.
pub fn count_lines(
    mut file: &File,
    sheet: Option<&str>,
    mut check: impl FnMut(&Batch) -> Result<(), String>,
) -> io::Result<u64> {
    if sheet::is_workbook(&mut file)? {
        return Err(invalid("it is a workbook or an archive, which only the format table can be"));
    } else if sheet.is_some() {
        return Err(invalid("only a workbook has sheets to choose from"));
    }
    let (mut text, mut lines) = (read_lines(file, TextFile::SMALL_BATCH_BYTES)?, 0);
    while let Some(batch) = text.next_batch()? {
        check(&batch).map_err(invalid)?;
        lines = batch.end();
    }
    Ok(lines)
}

/// Reads from the start of the file until `take` returns false. Returns whether it reached the end.
pub fn for_each_batch(mut file: &File, batch_bytes: usize, mut take: impl FnMut(Batch) -> bool) -> io::Result<bool> {
    file.rewind()?;
    let mut text = read_lines(file, batch_bytes)?;
    while let Some(batch) = text.next_batch()? {
        if !take(batch) {
            return Ok(false);
        }
    }
    Ok(true)
}

/// A reader whose batches count against the memory budget.
pub(super) fn read_lines<'a>(source: impl Read + 'a, batch_bytes: usize) -> io::Result<TextFile<'a>> {
    let mut memory = Reservation::new("the file's lines");
    Ok(TextFile::new(source)?.in_batches_of(batch_bytes).reserving(move |bytes| Ok(memory.grow_to(bytes)?)))
}
