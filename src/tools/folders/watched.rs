//! Reading from a peer that may fall silent. The HTTP client can bound only the whole of a body, however long it is.

use std::io::{self, Cursor, Read};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender};
use std::thread;
use std::time::Duration;

use anyhow::{Result, anyhow};

const CHUNK_BYTES: usize = 64 << 10;
const CHUNKS_AHEAD: usize = 4;

type Chunk = Result<Vec<u8>>;

pub struct Watched {
    chunks: Receiver<Chunk>,
    chunk: Cursor<Vec<u8>>,
    patience: Duration,
}

impl Watched {
    /// Returns once the first bytes have come.
    pub fn open<R: Read>(patience: Duration, open: impl FnOnce() -> Result<R> + Send + 'static) -> Result<Self> {
        let (sender, chunks) = mpsc::sync_channel(CHUNKS_AHEAD);
        thread::Builder::new().spawn(move || {
            if let Err(error) = open().and_then(|reader| pump(reader, &sender)) {
                _ = sender.send(Err(error));
            }
        })?;
        let mut watched = Self { chunks, chunk: Cursor::default(), patience };
        watched.refill()?;
        Ok(watched)
    }

    fn refill(&mut self) -> Result<()> {
        self.chunk = Cursor::new(match self.chunks.recv_timeout(self.patience) {
            Ok(chunk) => chunk?,
            Err(RecvTimeoutError::Disconnected) => Vec::new(),
            Err(RecvTimeoutError::Timeout) => return Err(anyhow!("the server sent nothing for {:?}", self.patience)),
        });
        Ok(())
    }
}

fn pump(mut reader: impl Read, sender: &SyncSender<Chunk>) -> Result<()> {
    let mut buffer = vec![0; CHUNK_BYTES];
    while let length @ 1.. = reader.read(&mut buffer)? {
        sender.send(Ok(buffer[..length].to_vec()))?;
    }
    Ok(())
}

impl Read for Watched {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.chunk.position() == self.chunk.get_ref().len() as u64 {
            self.refill().map_err(io::Error::other)?;
        }
        self.chunk.read(buffer)
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;

    #[test]
    fn silence_is_an_error_and_no_end() {
        let (reader, mut writer) = io::pipe().unwrap();
        writer.write_all(b"some").unwrap();
        let mut watched = Watched::open(Duration::from_secs(30), || Ok(reader)).unwrap();
        watched.patience = Duration::from_millis(10);
        let mut read = Vec::new();
        assert!(watched.read_to_end(&mut read).unwrap_err().to_string().contains("sent nothing"));
        assert_eq!(read, b"some");
    }
}
