//! Reading a user's file as batches of whole lines, however it was saved.

use std::fs::File;
use std::io::{self, Cursor, Read};
use std::path::Path;

use encoding_rs::Encoding;

use super::encoding;

/// A longer line is cut to this, which is still more than any format accepts.
const MAX_LINE_BYTES: usize = 8 << 20;
pub const MAX_BATCH_BYTES: usize = MAX_LINE_BYTES + 2 * TextFile::BATCH_BYTES;
/// A batch ends once it has this many lines, since each that fails takes far more memory than its text.
const BATCH_LINES: u64 = 40_000;
const READ_BYTES: usize = 32 << 10;
/// A batch up to this size needs no reservation, so small files can always be read.
const UNRESERVED_BYTES: usize = 128 << 10;
/// The memory for each byte of a batch, with the copies that are made on its way to the store.
const ASCII_COST: u64 = 4;
/// Another byte may become three in UTF-8.
const OTHER_COST: u64 = 3 * ASCII_COST;
/// Enough for an XML declaration.
const START_BYTES: u64 = 200;

/// Lines that each end with LF.
#[derive(Default)]
pub struct Batch {
    pub text: Vec<u8>,
    pub lines: u64,
    /// In the file.
    pub lines_before: u64,
}

impl Batch {
    /// The number in the file of its last line.
    pub fn end(&self) -> u64 {
        self.lines_before + self.lines
    }
}

/// All of a small file, such as settings, as a [`TextFile`] reads it.
pub fn read_text(path: &Path) -> io::Result<String> {
    let (mut file, mut text) = (TextFile::new(File::open(path)?)?, String::new());
    while let Some(batch) = file.next_batch()? {
        text += str::from_utf8(&batch.text).map_err(|error| {
            let before = memchr::memchr_iter(b'\n', &batch.text[..error.valid_up_to()]).count() as u64;
            io::Error::other(format!("line {} has bytes that are not UTF-8", batch.lines_before + before + 1))
        })?;
        if text.len() > MAX_LINE_BYTES {
            return Err(io::Error::other(format!("it is larger than {} MiB", MAX_LINE_BYTES >> 20)));
        }
    }
    Ok(text)
}

/// Takes UTF-8, UTF-16 or Windows-1252, with lines that end in LF, CR LF or CR. The last needs no end.
pub struct TextFile<'a> {
    source: Box<dyn Read + 'a>,
    fallback: &'static Encoding,
    batch_bytes: usize,
    /// The start of the next line.
    rest: Vec<u8>,
    ended_with_cr: bool,
    has_lacked_line_end: bool,
    lines: u64,
    reserve: Box<dyn FnMut(u64) -> io::Result<()> + 'a>,
}

impl<'a> TextFile<'a> {
    pub const BATCH_BYTES: usize = 1 << 20;
    /// For a reader that sends the batches nowhere.
    pub const SMALL_BATCH_BYTES: usize = 32 << 10;

    pub fn new(mut source: impl Read + 'a) -> io::Result<Self> {
        let mut start = Vec::new();
        source.by_ref().take(START_BYTES).read_to_end(&mut start)?;
        let (wide, fallback) = (encoding::wide(&start), encoding::fallback(&start));
        Ok(Self {
            source: Box::new(encoding::decoded(Cursor::new(start).chain(source), wide)),
            fallback,
            batch_bytes: Self::BATCH_BYTES,
            rest: Vec::new(),
            ended_with_cr: false,
            has_lacked_line_end: false,
            lines: 0,
            reserve: Box::new(|_| Ok(())),
        })
    }

    pub fn in_batches_of(self, batch_bytes: usize) -> Self {
        Self { batch_bytes, ..self }
    }

    /// As a batch grows, `reserve` is called with the bytes of memory that it needs. Its error ends the reading.
    pub fn reserving(self, reserve: impl FnMut(u64) -> io::Result<()> + 'a) -> Self {
        Self { reserve: Box::new(reserve), ..self }
    }

    /// Whether the last line has been read, and had no end.
    pub fn has_lacked_line_end(&self) -> bool {
        self.has_lacked_line_end
    }

    pub fn next_batch(&mut self) -> io::Result<Option<Batch>> {
        let mut text = std::mem::take(&mut self.rest);
        let (mut lines, mut whole_bytes, mut is_ascii) = (0, 0, text.is_ascii());
        while lines == 0 || (text.len() < self.batch_bytes && lines < BATCH_LINES) {
            text.truncate(whole_bytes + MAX_LINE_BYTES);
            let (start, read_bytes) = (text.len(), self.batch_bytes.min(READ_BYTES));
            text.reserve(read_bytes);
            if self.source.by_ref().take(read_bytes as u64).read_to_end(&mut text)? > 0 {
                self.unify_line_ends(&mut text, start);
            } else if lines > 0 {
                break;
            } else if text.is_empty() {
                return Ok(None);
            } else {
                text.push(b'\n');
                self.has_lacked_line_end = true;
            }
            is_ascii &= text[start..].is_ascii();
            if text.len() > UNRESERVED_BYTES {
                (self.reserve)(text.len() as u64 * if is_ascii { ASCII_COST } else { OTHER_COST })?;
            }
            if let Some(last) = memchr::memrchr(b'\n', &text[start..]) {
                lines += memchr::memchr_iter(b'\n', &text[start..]).count() as u64;
                whole_bytes = start + last + 1;
            }
        }
        self.rest = text.split_off(whole_bytes);
        let lines_before = self.lines;
        self.lines += lines;
        // Only a batch with a line that no format accepts can grow too large.
        let recoded = encoding::recoded(&text, self.fallback).filter(|text| text.len() <= MAX_BATCH_BYTES);
        Ok(Some(Batch { text: recoded.unwrap_or(text), lines, lines_before }))
    }

    fn unify_line_ends(&mut self, text: &mut Vec<u8>, start: usize) {
        if !self.ended_with_cr && memchr::memchr(b'\r', &text[start..]).is_none() {
            return;
        }
        for byte in text.split_off(start) {
            match (std::mem::replace(&mut self.ended_with_cr, byte == b'\r'), byte) {
                (true, b'\n') => {}
                (_, b'\r') => text.push(b'\n'),
                _ => text.push(byte),
            }
        }
    }
}

/// The lines of a batch that are not blank, numbered from 1 among all of them.
pub fn numbered_lines(mut text: &[u8]) -> impl Iterator<Item = (usize, &[u8])> + Clone {
    let lines = std::iter::from_fn(move || {
        let end = memchr::memchr(b'\n', text).or_else(|| text.len().checked_sub(1))?;
        text.split_off(..=end)
    });
    (1..).zip(lines.map(<[u8]>::trim_ascii_end)).filter(|(_, line)| !line.is_empty())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(bytes: &[u8]) -> (Vec<u8>, u64) {
        let mut file = TextFile::new(bytes).unwrap();
        let batches: Vec<_> = std::iter::from_fn(|| file.next_batch().unwrap()).collect();
        assert!(batches.iter().all(|batch| batch.text.len() <= MAX_BATCH_BYTES));
        (batches.iter().flat_map(|batch| batch.text.clone()).collect(), batches.iter().map(|batch| batch.lines).sum())
    }

    #[test]
    fn every_way_of_saving_gives_the_same_lines() {
        for text in ["a\n\né\n", "a\n\né", "a\r\n\r\né\r\n", "a\r\ré\r", "\u{feff}a\r\n\né"] {
            assert_eq!(read(text.as_bytes()), ("a\n\né\n".into(), 3), "{text:?}");
        }
        for to_bytes in [u16::to_le_bytes, u16::to_be_bytes] {
            let bytes: Vec<_> = "\u{feff}a\r\n\r\né".encode_utf16().flat_map(to_bytes).collect();
            assert_eq!(read(&bytes), ("a\n\né\n".into(), 3));
            assert_eq!(read(&bytes[2..]), ("a\n\né\n".into(), 3));
        }
        assert_eq!(read(b"a\r\n\r\n\xe9"), ("a\n\né\n".into(), 3));
    }

    #[test]
    fn a_declared_encoding_is_followed_and_damaged_utf_8_is_not_taken_for_another() {
        assert!(read(b"<?xml version='1.0' encoding='ISO-8859-2'?>\n\xb3").0.ends_with("\nł\n".as_bytes()));
        assert_eq!(read(b"\xef\xbb\xbfa\xe9\n").0, b"a\xe9\n");
        assert_eq!(read(b"\xc3\xa9 \xe9\n").0, b"\xc3\xa9 \xe9\n");
    }

    #[test]
    fn a_line_end_split_between_reads_is_one() {
        let first = "x".repeat(TextFile::BATCH_BYTES - 1);
        assert_eq!(read(format!("{first}\r\ny").as_bytes()), (format!("{first}\ny\n").into(), 2));
    }

    #[test]
    fn a_batch_of_short_lines_ends_early() {
        let text = "x\n".repeat(200_000);
        let first = TextFile::new(text.as_bytes()).unwrap().next_batch().unwrap().unwrap();
        assert!(first.lines < 2 * BATCH_LINES);
        assert_eq!(read(text.as_bytes()), (text.into(), 200_000));
    }

    #[test]
    fn an_endless_line_is_cut_and_the_next_is_whole() {
        let (text, lines) = read(format!("{}\nnext", "x".repeat(2 * MAX_BATCH_BYTES)).as_bytes());
        assert!(lines == 2 && text.len() > MAX_LINE_BYTES && text.ends_with(b"x\nnext\n"));
    }
}
