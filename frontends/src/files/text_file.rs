//! Reading a user's file as batches of whole lines, however it was saved.

use std::io::{self, Read};

use encoding_rs_io::{DecodeReaderBytes, DecodeReaderBytesBuilder};

const READ_BYTES: u64 = 1 << 20;
/// A longer line is cut to this, which is still more than any format accepts.
const MAX_LINE_BYTES: usize = 8 << 20;
pub const MAX_BATCH_BYTES: usize = MAX_LINE_BYTES + 2 * READ_BYTES as usize;

/// Lines that each end with LF.
pub struct Batch {
    pub text: Vec<u8>,
    pub lines: u64,
    /// In the file.
    pub lines_before: u64,
}

/// Takes UTF-8, or UTF-16 with a byte order mark, with lines that end in LF, CR LF or CR. The last needs no end.
pub struct TextFile<R> {
    source: DecodeReaderBytes<R, Vec<u8>>,
    /// The start of the next line.
    rest: Vec<u8>,
    ended_with_cr: bool,
    lines: u64,
}

impl<R: Read> TextFile<R> {
    pub fn new(source: R) -> Self {
        let source = DecodeReaderBytesBuilder::new().utf8_passthru(true).strip_bom(true).build(source);
        Self { source, rest: Vec::new(), ended_with_cr: false, lines: 0 }
    }

    pub fn next_batch(&mut self) -> io::Result<Option<Batch>> {
        let mut text = std::mem::take(&mut self.rest);
        loop {
            let start = text.len();
            text.reserve(READ_BYTES as usize);
            if self.source.by_ref().take(READ_BYTES).read_to_end(&mut text)? == 0 {
                if text.is_empty() {
                    return Ok(None);
                }
                text.push(b'\n');
            } else {
                self.unify_line_ends(&mut text, start);
            }
            if let Some(last) = memchr::memrchr(b'\n', &text[start..]) {
                self.rest = text.split_off(start + last + 1);
                let (lines, lines_before) = (memchr::memchr_iter(b'\n', &text).count() as u64, self.lines);
                self.lines += lines;
                return Ok(Some(Batch { text, lines, lines_before }));
            }
            text.truncate(MAX_LINE_BYTES);
        }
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
pub fn numbered_lines(mut text: &[u8]) -> impl Iterator<Item = (usize, &[u8])> {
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
        let mut file = TextFile::new(bytes);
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
        }
    }

    #[test]
    fn a_line_end_split_between_reads_is_one() {
        let first = "x".repeat(READ_BYTES as usize - 1);
        assert_eq!(read(format!("{first}\r\ny").as_bytes()), (format!("{first}\ny\n").into(), 2));
    }

    #[test]
    fn an_endless_line_is_cut_and_the_next_is_whole() {
        let (text, lines) = read(format!("{}\nnext", "x".repeat(2 * MAX_BATCH_BYTES)).as_bytes());
        assert!(lines == 2 && text.len() > MAX_LINE_BYTES && text.ends_with(b"x\nnext\n"));
    }
}
