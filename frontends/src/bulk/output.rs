//! Where an export writes its lines.

use std::io::{self, Write};
use std::mem;

use dialbook_engine::runtime::BackgroundThrottle;

const CHUNK_BYTES: usize = 64 << 10;
/// An export takes this fraction of a busy core. Sending it takes about as much again, and writers meanwhile have to copy
/// every page that they change.
const CORE_DIVISOR: u32 = 12;

/// Gathers lines into chunks, and delivers each when it is full.
pub struct Output<'a> {
    chunk: Vec<u8>,
    lines: u64,
    throttle: BackgroundThrottle,
    deliver: Box<dyn FnMut(Vec<u8>) -> io::Result<()> + 'a>,
}

impl<'a> Output<'a> {
    pub fn new(deliver: impl FnMut(Vec<u8>) -> io::Result<()> + 'a) -> Self {
        let throttle = BackgroundThrottle::taking_one_in(CORE_DIVISOR);
        Self { chunk: Vec::new(), lines: 0, throttle, deliver: Box::new(deliver) }
    }

    /// `write` appends the line without its end.
    #[inline]
    pub fn line(&mut self, write: impl FnOnce(&mut Vec<u8>)) -> io::Result<()> {
        write(&mut self.chunk);
        self.chunk.push(b'\n');
        self.lines += 1;
        if self.chunk.len() < CHUNK_BYTES { Ok(()) } else { self.flush() }
    }

    pub fn lines_written(&self) -> u64 {
        self.lines
    }
}

impl Write for Output<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.chunk.extend_from_slice(bytes);
        if self.chunk.len() >= CHUNK_BYTES {
            self.flush()?;
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.throttle.give_way();
        (self.deliver)(mem::replace(&mut self.chunk, Vec::with_capacity(CHUNK_BYTES + CHUNK_BYTES / 8)))
    }
}
