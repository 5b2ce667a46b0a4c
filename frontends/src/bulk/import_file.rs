//! A file that is to be imported, as the parts to load and the order to load them in.

use std::fs::File;
use std::io::{
    BufReader, Read, Seek, {self},
};
use std::iter;
use std::path::Path;

use super::sheet::{
    invalid, {self},
};
use super::{Batch, Format, Options, Part, TextFile};
use crate::admission::overload::Reservation;
use crate::protocols::epap::files::Table;
use crate::protocols::sds::files::Outline;

pub struct ImportFile {
    /// Blank ones and comments too.
    pub lines: u64,
    /// Sentences on what is passed over.
    pub notes: Vec<String>,
    content: Content,
}

enum Content {
    /// Only SDS's CSV has an outline.
    Lines(File, Option<Outline>),
    Table(Table<BufReader<File>>),
}

impl ImportFile {
    /// Reads it through, because the log begins with the number of lines, and a hopeless file is not to be tried. Such
    /// a file's error is of the kind `InvalidData`, and `OutOfMemory` is for one that there is no room to read.
    ///
    /// `sheet` chooses one of a workbook.
    pub fn open(mut file: File, name: &Path, options: &Options, sheet: Option<&str>) -> io::Result<Self> {
        if options.format == Format::Table {
            let table = Table::open(BufReader::new(file), sheet)?;
            return Ok(Self { lines: table.lines, notes: table.notes.clone(), content: Content::Table(table) });
        } else if sheet::is_workbook(&mut file)? {
            return Err(invalid("it is a workbook or an archive, which only the format table can be"));
        } else if sheet.is_some() {
            return Err(invalid("only a workbook has sheets to choose from"));
        }
        let mut outline = (options.format == Format::SdsCsv).then(|| Outline::new(name, options.data_type));
        let mut lines = 0;
        for batch in batches(&file, TextFile::SMALL_BATCH_BYTES)? {
            let batch = batch?;
            outline.iter_mut().try_for_each(|outline| outline.survey(&batch)).map_err(invalid)?;
            lines = batch.end();
        }
        let notes = outline.as_ref().map_or(Ok(None), Outline::conclude).map_err(invalid)?.into_iter().collect();
        Ok(Self { lines, notes, content: Content::Lines(file, outline) })
    }

    /// Parts of about `part_bytes`, which is at most [`TextFile::BATCH_BYTES`]. Stops when `take` returns false.
    pub fn for_each_part(self, part_bytes: usize, mut take: impl FnMut(Part) -> bool) -> io::Result<()> {
        let (file, outline) = match self.content {
            Content::Table(table) => return table.for_each_part(part_bytes, take),
            Content::Lines(file, outline) => (file, outline),
        };
        let passes = outline.map_or_else(|| vec![None], |outline| outline.passes().map(Some).collect());
        for mut sieve in passes {
            for batch in batches(&file, part_bytes)? {
                let part = match &mut sieve {
                    None => Some(Part::of(batch?)),
                    Some(sieve) => sieve.sift(batch?),
                };
                if part.is_some_and(|part| !take(part)) {
                    return Ok(());
                }
            }
        }
        Ok(())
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

/// A reader whose batches count against the memory budget.
pub(super) fn read_lines<'a>(source: impl Read + 'a, batch_bytes: usize) -> io::Result<TextFile<'a>> {
    let mut memory = Reservation::new("the file's lines");
    Ok(TextFile::new(source)?.in_batches_of(batch_bytes).reserving(move |bytes| Ok(memory.grow_to(bytes)?)))
}

fn batches(mut file: &File, batch_bytes: usize) -> io::Result<impl Iterator<Item = io::Result<Batch>>> {
    file.rewind()?;
    let mut text = read_lines(file, batch_bytes)?;
    Ok(iter::from_fn(move || text.next_batch().transpose()))
}
