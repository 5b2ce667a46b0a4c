//! Joining a chunked body.

use super::{MAX_HEAD_BYTES, Rejection};

/// For a chunk's size with its extensions, or one trailer.
const MAX_LINE_BYTES: usize = 4 << 10;

/// What a chunked body has next.
#[derive(Clone, Copy, Debug)]
pub(super) enum Chunks {
    Size,
    Data { bytes_left: usize },
    DataEnd,
    Trailers { bytes_seen: usize },
    Done,
}

impl Chunks {
    /// Moves all that it can from the front of `input` to `body`.
    pub fn read(&mut self, input: &mut &[u8], body: &mut Vec<u8>, max_body_bytes: usize) -> Result<(), Rejection> {
        loop {
            *self = match *self {
                Self::Done => return Ok(()),
                Self::Data { bytes_left: 0 } => Self::DataEnd,
                Self::Data { .. } if input.is_empty() => return Ok(()),
                Self::Data { bytes_left } => {
                    let data;
                    (data, *input) = input.split_at(bytes_left.min(input.len()));
                    body.extend_from_slice(data);
                    Self::Data { bytes_left: bytes_left - data.len() }
                }
                _ => match take_line(input)? {
                    Some(line) => self.after(line, max_body_bytes - body.len())?,
                    None => return Ok(()),
                },
            };
        }
    }

    fn after(self, line: &[u8], room_bytes: usize) -> Result<Self, Rejection> {
        let is_blank = line == b"\r\n";
        match self {
            Self::Size if !is_blank => match httparse::parse_chunk_size(line) {
                Ok(httparse::Status::Complete((_, 0))) => Ok(Self::Trailers { bytes_seen: 0 }),
                Ok(httparse::Status::Complete((_, size))) => match usize::try_from(size) {
                    Ok(bytes_left) if bytes_left <= room_bytes => Ok(Self::Data { bytes_left }),
                    _ => Err(Rejection::BodyTooLong),
                },
                _ => Err(Rejection::BadChunk),
            },
            Self::DataEnd if is_blank => Ok(Self::Size),
            Self::Trailers { .. } if is_blank => Ok(Self::Done),
            Self::Trailers { bytes_seen: bytes_seen @ ..MAX_HEAD_BYTES } => {
                Ok(Self::Trailers { bytes_seen: bytes_seen + line.len() })
            }
            _ => Err(Rejection::BadChunk),
        }
    }
}

/// With its line feed.
fn take_line<'a>(input: &mut &'a [u8]) -> Result<Option<&'a [u8]>, Rejection> {
    match memchr::memchr(b'\n', &input[..input.len().min(MAX_LINE_BYTES)]) {
        Some(end) => Ok(input.split_off(..=end)),
        None if input.len() < MAX_LINE_BYTES => Ok(None),
        None => Err(Rejection::BadChunk),
    }
}
