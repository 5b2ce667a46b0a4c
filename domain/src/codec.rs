//! The binary encoding of records, which is the same in memory, in the log and in checkpoints.
//!
//! These bytes are the data folder's format: `docs/internals/storage.md` lists them, and they can only ever be added to.

use arrayvec::ArrayVec;
use dialbook_engine::{Key, Txn, varint};
use dialbook_index::{Digits, Span};

use crate::Number;

pub(crate) trait Codec: Sized {
    fn encode(&self, out: &mut Vec<u8>);
    fn decode(input: &mut &[u8]) -> Option<Self>;

    #[inline]
    fn from_stored(mut bytes: &[u8]) -> Self {
        Self::decode(&mut bytes).expect("a stored record was encoded here and has passed its checksum")
    }
}

/// Typed access to a transaction.
pub(crate) trait Records {
    fn load<T: Codec>(&self, key: Key) -> Option<T>;
    fn save(&mut self, key: Key, record: &impl Codec);
}

impl Records for Txn<'_> {
    #[inline]
    fn load<T: Codec>(&self, key: Key) -> Option<T> {
        self.get(key).map(T::from_stored)
    }

    #[inline]
    fn save(&mut self, key: Key, record: &impl Codec) {
        self.put(key, |out| record.encode(out));
    }
}

impl Codec for u8 {
    #[inline]
    fn encode(&self, out: &mut Vec<u8>) {
        out.push(*self);
    }

    #[inline]
    fn decode(input: &mut &[u8]) -> Option<Self> {
        input.split_off_first().copied()
    }
}

impl Codec for u64 {
    #[inline]
    fn encode(&self, out: &mut Vec<u8>) {
        varint::put(out, *self);
    }

    #[inline]
    fn decode(input: &mut &[u8]) -> Option<Self> {
        varint::take(input)
    }
}

/// A nibble for the count and then one for each digit, least significant first.
impl Codec for Digits {
    #[inline]
    fn encode(&self, out: &mut Vec<u8>) {
        let end = out.len() + self.len() / 2 + 1;
        out.extend_from_slice(&(self.value() << 4 | self.len() as u64).to_le_bytes());
        out.truncate(end);
    }

    #[inline]
    fn decode(input: &mut &[u8]) -> Option<Self> {
        let len = usize::from(input.first()? & 0xf);
        let packed = input.split_off(..len / 2 + 1)?.iter().rfold(0, |packed, &byte| packed << 8 | u64::from(byte));
        Self::new(len, packed >> 4)
    }
}

impl<N: Number> Codec for N {
    #[inline]
    fn encode(&self, out: &mut Vec<u8>) {
        self.digits().encode(out);
    }

    #[inline]
    fn decode(input: &mut &[u8]) -> Option<Self> {
        Self::new(Digits::decode(input)?)
    }
}

impl Codec for Span {
    fn encode(&self, out: &mut Vec<u8>) {
        self.first().encode(out);
        self.last().encode(out);
    }

    fn decode(input: &mut &[u8]) -> Option<Self> {
        Self::new(Digits::decode(input)?, Digits::decode(input)?)
    }
}

impl<T: Codec, const CAPACITY: usize> Codec for ArrayVec<T, CAPACITY> {
    fn encode(&self, out: &mut Vec<u8>) {
        (self.len() as u64).encode(out);
        self.iter().for_each(|item| item.encode(out));
    }

    fn decode(input: &mut &[u8]) -> Option<Self> {
        let len = u64::decode(input).filter(|&len| len <= CAPACITY as u64)?;
        (0..len).map(|_| T::decode(input)).collect()
    }
}

impl Codec for String {
    fn encode(&self, out: &mut Vec<u8>) {
        varint::put_bytes(out, self.as_bytes());
    }

    fn decode(input: &mut &[u8]) -> Option<Self> {
        str::from_utf8(varint::take_bytes(input)?).ok().map(Self::from)
    }
}

/// Writes a varint of bits, the first lowest. Each is a flag, or says whether an optional field follows.
#[inline]
pub(crate) fn encode_bits<const N: usize>(out: &mut Vec<u8>, bits: [bool; N]) {
    varint::put(out, bits.iter().rfold(0, |word, &bit| word << 1 | u64::from(bit)));
}

#[inline]
pub(crate) fn decode_bits<const N: usize>(input: &mut &[u8]) -> Option<[bool; N]> {
    let word = varint::take(input).filter(|word| word >> N == 0)?;
    Some(std::array::from_fn(|bit| word >> bit & 1 == 1))
}

#[inline]
pub(crate) fn encode_if_some(out: &mut Vec<u8>, field: &Option<impl Codec>) {
    if let Some(field) = field {
        field.encode(out);
    }
}

/// The outer `None` is a failure to decode.
#[inline]
pub(crate) fn decode_if<T: Codec>(input: &mut &[u8], is_present: bool) -> Option<Option<T>> {
    if is_present { T::decode(input).map(Some) } else { Some(None) }
}

/// Implements [`Codec`] for an enum without fields, as its discriminant.
macro_rules! byte_codec {
    ($name:ident) => {
        impl $crate::codec::Codec for $name {
            fn encode(&self, out: &mut Vec<u8>) {
                out.push(*self as u8);
            }

            fn decode(input: &mut &[u8]) -> Option<Self> {
                let byte = *input.split_off_first()?;
                Self::ALL.into_iter().find(|variant| *variant as u8 == byte)
            }
        }
    };
}
pub(crate) use byte_codec;

/// Runs `decode`, and fails unless it consumes all the bytes.
pub(crate) fn decode_exact<T>(mut bytes: &[u8], decode: impl FnOnce(&mut &[u8]) -> Option<T>) -> Option<T> {
    decode(&mut bytes).filter(|_| bytes.is_empty())
}

pub(crate) fn decodes<T: Codec>(bytes: &[u8]) -> bool {
    decode_exact(bytes, T::decode).is_some()
}
