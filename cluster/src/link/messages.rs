//! Messages on a link: a length of four bytes, big-endian, and then that many bytes.

use std::mem;

use bytes::Buf;
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::io::{self, AsyncReadExt, AsyncWriteExt, BufReader, ReadHalf, WriteHalf};

use super::LinkError;
use super::transport::Stream;

/// A small message takes one system call to read, and a large one mostly bypasses the buffer.
const READ_BUFFER_BYTES: usize = 32 << 10;
/// An encoding buffer that grew beyond this is not kept for the next message.
const KEPT_BUFFER_BYTES: usize = 1 << 20;

pub struct Reader {
    stream: BufReader<ReadHalf<Box<dyn Stream>>>,
    max_bytes: u32,
}

pub struct Writer {
    stream: WriteHalf<Box<dyn Stream>>,
    max_bytes: u32,
    encoded: Vec<u8>,
}

pub(super) fn split(stream: Box<dyn Stream>, max_bytes: u32) -> (Reader, Writer) {
    let (reading, writing) = io::split(stream);
    let reader = Reader { stream: BufReader::with_capacity(READ_BUFFER_BYTES, reading), max_bytes };
    (reader, Writer { stream: writing, max_bytes, encoded: Vec::new() })
}

fn checked_length(bytes: usize, max_bytes: u32) -> Result<u32, LinkError> {
    u32::try_from(bytes).ok().filter(|&length| length <= max_bytes).ok_or(LinkError::TooLarge { bytes, max_bytes })
}

impl Reader {
    pub async fn receive<T: DeserializeOwned>(&mut self) -> Result<T, LinkError> {
        Ok(postcard::from_bytes(&self.receive_bytes().await?)?)
    }

    pub async fn receive_bytes(&mut self) -> Result<Vec<u8>, LinkError> {
        let length = checked_length(self.stream.read_u32().await? as usize, self.max_bytes)?;
        let mut message = vec![0; length as usize];
        self.stream.read_exact(&mut message).await?;
        Ok(message)
    }
}

impl Writer {
    pub async fn send<T: Serialize + ?Sized>(&mut self, message: &T) -> Result<(), LinkError> {
        let mut encoded = postcard::to_extend(message, mem::take(&mut self.encoded))?;
        self.send_bytes(&encoded).await?;
        if encoded.capacity() <= KEPT_BUFFER_BYTES {
            encoded.clear();
            self.encoded = encoded;
        }
        Ok(())
    }

    pub async fn send_bytes(&mut self, message: &[u8]) -> Result<(), LinkError> {
        let length = checked_length(message.len(), self.max_bytes)?.to_be_bytes();
        // One vectored write, so that the length is not sent in a packet of its own.
        self.stream.write_all_buf(&mut Buf::chain(&length[..], message)).await?;
        Ok(self.stream.flush().await?)
    }
}
