//! The checksummed frame that segments and checkpoints consist of.

use zerocopy::little_endian::{U32, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes};

use crate::storage::NamedFile;
use crate::{Error, FORMAT_VERSION, Level};

pub(crate) const HEADER_BYTES: usize = size_of::<Header>();
// The size is part of the format on disk.
const _: () = assert!(HEADER_BYTES == 32);

/// The most that a header's length field can state.
pub const MAX_PAYLOAD_BYTES: usize = u32::MAX as usize;
/// Far beyond any real level, and far enough from the end of the type that counting on from it can't overflow.
const MAX_LEVEL: Level = 1 << 63;

/// Where a frame belongs. It is part of the checksum, so a sound frame in the wrong place is not taken for data.
#[derive(Clone, Copy)]
pub(crate) struct Place {
    magic: [u8; 4],
    /// The number in the file's name.
    file: u64,
    pub offset: u64,
}

impl Place {
    pub fn in_segment(number: u64, offset: u64) -> Self {
        Self { magic: *b"DBlg", file: number, offset }
    }

    /// The write intent in the padding of the seal at `offset`.
    pub fn of_write_intent(segment: u64, offset: u64) -> Self {
        Self { magic: *b"DBwi", file: segment, offset: offset + HEADER_BYTES as u64 }
    }

    pub fn in_checkpoint(level: Level, offset: u64) -> Self {
        Self { magic: *b"DBck", file: level, offset }
    }
}

#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub(crate) struct Header {
    magic: [u8; 4],
    version: U32,
    level: U64,
    records: U32,
    payload_bytes: U32,
    payload_crc: U32,
    header_crc: U32,
}

impl Header {
    pub fn new(place: Place, level: Level, records: u32, payload: &[u8]) -> Self {
        let mut header = Self {
            magic: place.magic,
            version: FORMAT_VERSION.into(),
            level: level.into(),
            records: records.into(),
            payload_bytes: u32::try_from(payload.len()).expect("a frame is smaller than 4 GiB").into(),
            payload_crc: crc32fast::hash(payload).into(),
            header_crc: U32::ZERO,
        };
        header.header_crc = header.checksum(place).into();
        header
    }

    /// The header that `bytes` start with, if it is sound.
    pub fn parse(bytes: &[u8], place: Place) -> Option<Self> {
        let (header, _) = Self::read_from_prefix(bytes).ok()?;
        (header.magic == place.magic && header.header_crc.get() == header.checksum(place)).then_some(header)
    }

    pub fn read(file: &NamedFile, file_bytes: u64, place: Place) -> Result<Option<Self>, Error> {
        let mut bytes = [0; HEADER_BYTES];
        if place.offset + HEADER_BYTES as u64 > file_bytes {
            return Ok(None);
        }
        file.read(&mut bytes, place.offset)?;
        match Self::parse(&bytes, place) {
            Some(header) if header.version != FORMAT_VERSION => {
                Err(Error::UnknownFormat { path: file.path.clone(), version: header.version.get() })
            }
            Some(header) if header.level().saturating_add(header.records().into()) > MAX_LEVEL => {
                Err(file.damaged(place.offset, "a frame has a level that no store can reach"))
            }
            header => Ok(header),
        }
    }

    /// The store's level before the frame's first record.
    pub fn level(&self) -> Level {
        self.level.get()
    }

    pub fn records(&self) -> u32 {
        self.records.get()
    }

    pub fn is_seal(&self) -> bool {
        self.payload_bytes.get() == 0
    }

    /// The size of the header and its payload.
    pub fn frame_bytes(&self) -> u64 {
        HEADER_BYTES as u64 + u64::from(self.payload_bytes.get())
    }

    fn checksum(&self, place: Place) -> u32 {
        let mut crc = crc32fast::Hasher::new();
        crc.update(&place.file.to_le_bytes());
        crc.update(&place.offset.to_le_bytes());
        crc.update(&self.as_bytes()[..HEADER_BYTES - size_of::<U32>()]);
        crc.finalize()
    }
}

/// Says that the frames after a seal are written together, up to this offset. It is stored as a second header in the
/// seal's padding, with the offset in place of a level.
pub(crate) struct WriteIntent {
    pub end: u64,
}

impl WriteIntent {
    pub fn encode(&self, place: Place) -> Header {
        Header::new(place, self.end, 0, &[])
    }

    pub fn read(file: &NamedFile, file_bytes: u64, place: Place) -> Result<Option<Self>, Error> {
        Ok(Header::read(file, file_bytes, place)?.map(|header| Self { end: header.level() }))
    }
}

/// Reads the frame at `place` into `payload`. `None` if no whole, sound frame is there.
pub(crate) fn read(
    file: &NamedFile,
    file_bytes: u64,
    place: Place,
    payload: &mut Vec<u8>,
) -> Result<Option<Header>, Error> {
    let whole = Header::read(file, file_bytes, place)?.filter(|h| place.offset + h.frame_bytes() <= file_bytes);
    let Some(header) = whole else { return Ok(None) };
    payload.resize(header.payload_bytes.get() as usize, 0);
    file.read(payload, place.offset + HEADER_BYTES as u64)?;
    Ok((crc32fast::hash(payload) == header.payload_crc.get()).then_some(header))
}
