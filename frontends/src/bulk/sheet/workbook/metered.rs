//! A reader for a library that keeps all that it reads.

use std::io::{self, Read, Seek, SeekFrom};

use super::{PURPOSE, unreadable};
use crate::admission::overload::Reservation;

/// Reserves memory for the bytes that pass, before its caller has them.
pub struct Metered<R> {
    source: R,
    bytes: u64,
    max_bytes: u64,
    /// The memory that each byte may come to take.
    cost: u64,
    /// What is read, for a message.
    subject: &'static str,
    pub memory: Reservation,
}

impl<R> Metered<R> {
    pub fn new(source: R, max_bytes: u64, cost: u64, subject: &'static str) -> Self {
        Self { source, bytes: 0, max_bytes, cost, subject, memory: Reservation::new(PURPOSE) }
    }

    /// What comes next takes the place in memory of what has passed.
    pub fn restart(&mut self) {
        self.bytes = 0;
    }
}

impl<R: Read> Read for Metered<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let bytes = self.source.read(buffer)?;
        self.bytes += bytes as u64;
        if self.bytes > self.max_bytes {
            let (subject, mib) = (self.subject, self.max_bytes >> 20);
            return Err(unreadable(format_args!("{subject} is damaged, or larger than {mib} MiB")));
        }
        self.memory.grow_to(self.bytes * self.cost)?;
        Ok(bytes)
    }
}

impl<R: Seek> Seek for Metered<R> {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.source.seek(to)
    }
}
