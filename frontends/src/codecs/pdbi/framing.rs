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
    fn requests_do_not_depend_on_how_the_bytes_arrive() {
        let [longest, too_long] = [MAX_REQUEST_BYTES, 3 * MAX_REQUEST_BYTES].map(|length| "x".repeat(length));
        let stream = format!("a\0bb\n\0 \r\nccc\r\n{longest}\r\n{too_long}\0dddd\0unfinished");
        for chunk in [1, 2, 7, 4096, 4097, 100_000] {
            assert_eq!(lengths(stream.as_bytes(), chunk), [1, 2, 3, 4096, 4097, 4], "in chunks of {chunk}");
        }
    }
}
