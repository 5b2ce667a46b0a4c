//! The rows of delimited text. Its header shows which delimiter it has.

use std::collections::VecDeque;
use std::io::{self, Read};

use super::{HeaderScore, Row};
use crate::bulk::delimited::{self, BadQuote};
use crate::bulk::{TextFile, read_lines};

/// Of equally good ones the last is taken. So a lone column is split at tabs, and a decimal comma stays in its cell.
const DELIMITERS: [char; 4] = ['|', ';', ',', '\t'];
/// A quoted cell may hold line ends. Beyond these bounds its quote is taken for a stray one, which fails only its row.
const MAX_ROW_LINES: usize = 100;
const MAX_ROW_BYTES: usize = 64 << 10;

pub fn read(source: impl Read, score: HeaderScore, visit: &mut dyn FnMut(Row<'_>) -> bool) -> io::Result<u64> {
    let mut lines = Lines { file: read_lines(source, TextFile::SMALL_BATCH_BYTES)?, ahead: VecDeque::new(), taken: 0 };
    let (mut delimiter, mut best_score) = (',', 0);
    let mut candidates = DELIMITERS.to_vec();
    while let Some(mut text) = lines.take()? {
        let line = lines.taken;
        if let Some(declared) = delimited::declared(text.as_bytes()).filter(|_| best_score == 0) {
            candidates.push(declared);
            continue;
        }
        if line <= super::MAX_TITLE_LINES {
            let rate = |&mark: &char| delimited::split(&text, mark).ok().map(|it| (score(&it), it.len(), mark));
            let best = candidates.iter().filter_map(rate).max_by_key(|&(score, cells, _)| (score, cells));
            if let Some((score, _, mark)) = best.filter(|&(score, ..)| score > best_score) {
                (delimiter, best_score) = (mark, score);
            }
        }
        if text.contains('"') && !text.starts_with('#') {
            lines.complete(&mut text, delimiter)?;
        }
        let cells = delimited::split(&text, delimiter);
        let is_unended = lines.ahead.is_empty() && lines.file.has_lacked_line_end();
        if !visit(Row { line, text: &text, cells: cells.as_deref().map_err(|&error| error), is_unended }) {
            break;
        }
    }
    Ok(lines.taken)
}

struct Lines<'a> {
    file: TextFile<'a>,
    ahead: VecDeque<String>,
    taken: u64,
}

impl Lines<'_> {
    /// The line that is `at` further than the next.
    fn peek(&mut self, at: usize) -> io::Result<Option<&String>> {
        while self.ahead.len() <= at
            && let Some(batch) = self.file.next_batch()?
        {
            let lines = batch.text.strip_suffix(b"\n").unwrap_or(&batch.text).split(|&byte| byte == b'\n');
            self.ahead.extend(lines.map(|line| String::from_utf8_lossy(line).into_owned()));
        }
        Ok(self.ahead.get(at))
    }

    fn take(&mut self) -> io::Result<Option<String>> {
        self.taken += u64::from(self.peek(0)?.is_some());
        Ok(self.ahead.pop_front())
    }

    /// Adds the lines that a quoted cell goes on in, if that makes a valid row.
    fn complete(&mut self, text: &mut String, delimiter: char) -> io::Result<()> {
        let error_of = |text: &str| delimited::split(text, delimiter).err();
        let (mut error, own_bytes, mut added) = (error_of(text), text.len(), 0);
        while error == Some(BadQuote::Unclosed) && added < MAX_ROW_LINES {
            let Some(next) = self.peek(added)?.filter(|next| text.len() + next.len() <= MAX_ROW_BYTES) else { break };
            text.extend(["\n", next]);
            added += 1;
            if next.contains('"') {
                error = error_of(text);
            }
        }
        if error.is_some() {
            text.truncate(own_bytes);
        } else {
            self.ahead.drain(..added);
            self.taken += added as u64;
        }
        Ok(())
    }
}
