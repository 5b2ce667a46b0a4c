//! Each message follows its length, in four bytes with the most significant first.

/// Room for a block of a thousand requests of the 4096 characters that the interface allows each.
pub const MAX_MESSAGE_BYTES: usize = 4 << 20;
pub const PREFIX_BYTES: usize = 4;
/// A buffer that one large message has grown is cut back to this.
const KEPT_BYTES: usize = 64 << 10;

#[derive(Debug, PartialEq, Eq)]
pub struct TooLong {
    pub bytes: usize,
}

#[derive(Default)]
pub struct Framer {
    /// How much of the input has been dealt with. Inside a message that is too long, it lies beyond the input's end.
    taken: usize,
}

impl Framer {
    /// A message that is too long is reported as soon as its length is known, and thrown away as it arrives.
    #[inline]
    pub fn next<'a>(&mut self, input: &'a [u8]) -> Option<Result<&'a [u8], TooLong>> {
        let (prefix, rest) = input.get(self.taken..)?.split_first_chunk::<PREFIX_BYTES>()?;
        let bytes = u32::from_be_bytes(*prefix) as usize;
        let message = if bytes > MAX_MESSAGE_BYTES { Err(TooLong { bytes }) } else { Ok(rest.get(..bytes)?) };
        self.taken += PREFIX_BYTES + bytes;
        Some(message)
    }

    /// Drops what has been dealt with, and keeps the start of the next message.
    pub fn compact(&mut self, input: &mut Vec<u8>) {
        self.taken -= input.drain(..self.taken.min(input.len())).len();
        if input.is_empty() {
            input.shrink_to(KEPT_BYTES);
        }
    }
}

/// Appends what `message` appends, after its length.
#[inline]
pub fn frame(out: &mut Vec<u8>, message: impl FnOnce(&mut Vec<u8>)) {
    out.extend_from_slice(&[0; PREFIX_BYTES]);
    let start = out.len();
    message(out);
    let length = u32::try_from(out.len() - start).expect("a reply is a small multiple of its request");
    out[start - PREFIX_BYTES..start].copy_from_slice(&length.to_be_bytes());
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn messages_do_not_depend_on_how_the_bytes_arrive() {
        let mut stream = Vec::new();
        for length in [3, 0, MAX_MESSAGE_BYTES + 1, 300] {
            frame(&mut stream, |out| out.resize(out.len() + length, b'x'));
        }
        for chunk in [3, 1000, stream.len()] {
            let (mut framer, mut input, mut found) = (Framer::default(), Vec::new(), Vec::new());
            for bytes in stream.chunks(chunk) {
                input.extend_from_slice(bytes);
                found.extend(std::iter::from_fn(|| framer.next(&input)).map(|message| message.map(<[u8]>::len)));
                framer.compact(&mut input);
                assert!(input.len() < 304, "the long message is not kept");
            }
            assert_eq!(found, [Ok(3), Ok(0), Err(TooLong { bytes: MAX_MESSAGE_BYTES + 1 }), Ok(300)]);
        }
    }
}
