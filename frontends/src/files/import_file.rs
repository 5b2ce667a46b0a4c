//! A file that is to be imported, as the batches to send and the order to send them in.

use std::fs::File;
use std::io::{self, Seek};
use std::iter;
use std::path::Path;

use super::{Batch, Format, Options, TextFile};
use crate::sds::files::{DataType, Outline, Sieve};

pub struct ImportFile {
    file: File,
    /// Blank ones and comments too.
    pub lines: u64,
    /// Only CSV has one.
    outline: Option<Outline>,
}

/// Some lines of a batch, with the others blank.
pub struct Part {
    pub batch: Batch,
    /// What its first lines are.
    pub data_type: Option<DataType>,
    /// It is sent ahead of its place in the file, and the rest of its batch follows later.
    pub is_early: bool,
}

impl ImportFile {
    /// Reads it through, because the log begins with the number of lines, and a hopeless file is not to be tried.
    pub fn open(path: &Path, options: &Options) -> io::Result<Self> {
        let file = File::open(path)?;
        let mut outline = (options.format == Format::SdsCsv).then(|| Outline::new(path, options.data_type));
        let mut lines = 0;
        for batch in batches(&file)? {
            let batch = batch?;
            outline.iter_mut().try_for_each(|outline| outline.survey(&batch)).map_err(io::Error::other)?;
            lines += batch.lines;
        }
        Ok(Self { file, lines, outline })
    }

    /// Stops when `take` returns false.
    pub fn for_each_part(self, mut take: impl FnMut(Part) -> bool) -> io::Result<()> {
        let passes = self.outline.map_or_else(|| vec![None], |outline| outline.passes().map(Some).collect());
        for mut sieve in passes {
            for batch in batches(&self.file)? {
                let part = match (batch?, &mut sieve) {
                    (batch, None) => Some(Part { batch, data_type: None, is_early: false }),
                    (batch, Some(sieve)) => Sieve::sift(sieve, batch),
                };
                if part.is_some_and(|part| !take(part)) {
                    return Ok(());
                }
            }
        }
        Ok(())
    }
}

fn batches(mut file: &File) -> io::Result<impl Iterator<Item = io::Result<Batch>>> {
    file.rewind()?;
    let mut text = TextFile::new(file);
    Ok(iter::from_fn(move || text.next_batch().transpose()))
}
