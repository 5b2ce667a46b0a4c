//! Cutting a stream of bytes into requests.

use crate::base::scan;

pub const MAX_REQUEST_BYTES: usize = 4096;

/// Requests end with NUL, LF or CR LF.
#[derive(Default)]
pub struct Framer {
    /// How much of the input has been returned as requests.
    taken: usize,
    /// How much beyond that is known to hold no end, so that a trickle is searched only once.
    searched: usize,
    /// Inside a request that is too long, and whose start has been returned already.
    is_skipping: bool,
}

impl Framer {
    /// The next request that is not blank. Of one that is too long, this is enough for the grammar to see that it is.
    #[inline(always)]
    pub fn next<'a>(&mut self, input: &'a [u8]) -> Option<&'a [u8]> {
        loop {
            let rest = &input[self.taken..];
            let searched = std::mem::take(&mut self.searched);
            let end = searched + scan::length_before(&rest[searched..], |bytes| bytes.is(0) | bytes.is(b'\n'));
            let (request, is_whole) = (&rest[..end], end < rest.len());
            if !is_whole && end <= MAX_REQUEST_BYTES + "\r".len() {
                self.searched = end;
                return None;
            }
            self.taken += request.len() + usize::from(is_whole);
            let is_tail = std::mem::replace(&mut self.is_skipping, !is_whole);
            if !is_tail && (request.len() > MAX_REQUEST_BYTES || !request.trim_ascii_start().is_empty()) {
                return Some(request.strip_suffix(b"\r").unwrap_or(request));
            }
        }
    }

    /// The input from the start of the next request, for a reader that finds the end by itself. It is empty once a search
    /// for that end has begun.
    #[inline(always)]
    pub fn unsearched<'a>(&mut self, input: &'a [u8]) -> &'a [u8] {
        if self.searched > 0 || self.is_skipping {
            return &[];
        }
        // Some clients end a request twice.
        while let Some(0 | b'\n') = input.get(self.taken) {
            self.taken += 1;
        }
        &input[self.taken..]
    }

    /// Passes the first `length` bytes of what [`unsearched`](Self::unsearched) gave, if a request ends after them.
    #[inline(always)]
    pub fn take(&mut self, unsearched: &[u8], length: usize) -> bool {
        let end = match unsearched[length..] {
            [0 | b'\n', ..] => 1,
            [b'\r', 0 | b'\n', ..] => 2,
            _ => return false,
        };
        self.taken += length + end;
        true
    }

    /// Drops what has been returned, and keeps the start of the next request.
    pub fn compact(&mut self, input: &mut Vec<u8>) {
        input.drain(..std::mem::take(&mut self.taken));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn lengths(stream: &[u8], chunk: usize) -> Vec<usize> {
        let (mut framer, mut input, mut found) = (Framer::default(), Vec::new(), Vec::new());
        for bytes in stream.chunks(chunk) {
            input.extend(bytes);
            found.extend(std::iter::from_fn(|| framer.next(&input)).map(|it| it.len().min(MAX_REQUEST_BYTES + 1)));
            framer.compact(&mut input);
            assert!(input.len() <= MAX_REQUEST_BYTES + 1);
        }
        found
    }

    #[test]
    fn a_request_is_taken_only_from_its_start_to_its_end() {
        let (mut framer, input) = (Framer::default(), b"a\n\0b\r\ncc\0d");
        for expected in [(b'a', true), (b'b', true), (b'c', false)] {
            let rest = framer.unsearched(input);
            assert_eq!((rest[0], framer.take(rest, 1)), expected);
        }
        assert_eq!((framer.next(input), framer.next(input)), (Some(&b"cc"[..]), None));

        let (mut framer, mut input) = (Framer::default(), vec![b'x'; 2 * MAX_REQUEST_BYTES]);
        assert!(framer.next(&input).is_some());
        input.extend(b"tail\0");
        assert!(framer.unsearched(&input).is_empty());
    }

    #[test]
    fn requests_do_not_depend_on_how_the_bytes_arrive() {
        let [longest, too_long] = [MAX_REQUEST_BYTES, 3 * MAX_REQUEST_BYTES].map(|length| "x".repeat(length));
        let stream = format!("a\0bb\n\0 \r\nccc\r\n{longest}\r\n{too_long}\0dddd\0unfinished");
        for chunk in [1, 2, 7, 4096, 4097, 100_000] {
            assert_eq!(lengths(stream.as_bytes(), chunk), [1, 2, 3, 4096, 4097, 4], "in chunks of {chunk}");
        }
    }
}
